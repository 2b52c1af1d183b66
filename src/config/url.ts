import { badConfig } from "../errors.js";
import { isHost } from "../net/address.js";
import type { Endpoint } from "../protocol/endpoint.js";
import type { Login } from "../web/settings.js";

// URLs are split here, since the standard parser refuses hosts and logins that are good in an address or in curl:
// a bare port, an IPv6 zone, a name that ends in a number, DOMAIN\user. No error quotes a URL, which can hold secrets.

const PARTS = /^([a-z][a-z\d+.-]*):\/\/(?:([^/?#]*)@)?([^/?#]*)(.*)$/is;
const HOST_AND_PORT = /^(?:(?<bare>\d+)|(?:\[(?<ipv6>.+)\]|(?<name>[^:]*))(?::(?<port>\d*))?)$/;
const ESCAPING = "write / ? # and @ in a password as %2F %3F %23 and %40";

export interface UrlParts {
  /** In lower case. */
  scheme: string;
  userInfo: string | undefined;
  /** The host and the port. The `%25` of an IPv6 zone is unescaped. */
  authority: string;
  /** The path, the query and the fragment. */
  rest: string;
}

export interface DialledUrl extends Endpoint {
  login: Login | undefined;
  path: string;
  query: string;
}

export function splitUrl(text: string): UrlParts | undefined {
  const [, scheme, userInfo, authority = "", rest = ""] = PARTS.exec(text) ?? [];
  if (scheme === undefined) return undefined;
  return {
    scheme: scheme.toLowerCase(),
    userInfo,
    authority: authority.replace(/(?<=^\[[^%]*)%25(?!\])/, "%"),
    rest,
  };
}

/** A URL with no host means `localhost`. `form` says in errors how to write one. */
export function dialledUrl(
  { userInfo, authority, rest }: UrlParts,
  defaultPort: number,
  form: string,
): DialledUrl {
  const { pathname: path, search: query, hash } = new URL(`ws://host${rest}`);
  const groups = HOST_AND_PORT.exec(authority)?.groups;
  const port = Number(groups?.bare || groups?.port || defaultPort);
  // An @ behind the host means that a password was cut short, and part of it would be shown as the host or path.
  if (groups === undefined || port > 65_535 || (path + hash + (path === "/" ? query : "")).includes("@")) {
    const hasAt = userInfo !== undefined || rest.includes("@");
    throw badConfig(`this is not a valid URL (${form}${hasAt ? `, and ${ESCAPING}` : ""})`);
  }
  const host = groups.ipv6 ? normalHost(`[${groups.ipv6}]`) : normalHost(groups.name || "localhost");
  if (authority === "" || !isHost(host) || port === 0)
    throw badConfig(`this URL has no host and port to dial (${form})`);
  return { host, port, login: loginOf(userInfo ?? ""), path, query };
}

/** In lower case and in ASCII, where the standard parser takes it. */
function normalHost(host: string): string {
  const url = `ws://${host}`;
  return (URL.canParse(url) && !host.includes("\\") ? new URL(url).hostname : host).replace(
    /^\[(.*)\]$/,
    "$1",
  );
}

function loginOf(userInfo: string): Login | undefined {
  const [user = "", ...password] = userInfo.split(":");
  return /^:?$/.test(userInfo)
    ? undefined
    : { user: unescaped(user), password: unescaped(password.join(":")) };
}

/** An escape is one byte, in any encoding. A % that escapes nothing stands for itself. */
function unescaped(text: string): Buffer {
  const pieces = text.split(/%([\da-f]{2})/i);
  return Buffer.concat(pieces.map((piece, index) => Buffer.from(piece, index % 2 ? "hex" : "utf8")));
}
