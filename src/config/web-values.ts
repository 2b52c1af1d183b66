import { badConfig, notA } from "../errors.js";
import { isHost, parsePort, type WebPart } from "../net/address.js";
import { parseBlock } from "../net/ip.js";
import type { Endpoint } from "../protocol/endpoint.js";
import {
  type AddressBlock,
  basicAuthorization,
  type Header,
  type LinkAddress,
  type Login,
  type RemoteSettings,
  type Via,
} from "../web/settings.js";
import * as routes from "./routes.js";

// Parsers for URLs and headers. These can hold passwords and tokens, so no error here quotes one.

/** `http://HOST:PORT` with no path is a pasted address, and is left to the plain parsers. */
const WEB_URL = /^(?:(wss?|https):\/\/|(http):\/\/(?=[^/]*\/.))([^/?#]*)(.*)$/is;
const PATH_WITHOUT_SCHEME = /^(?!unix:)[\w[][^/]*(\?|\/(?!\/|(tcp|udp)?$))/i;
const PROXY_KINDS = new Map<string, { kind: Via["kind"]; port: number }>([
  ["http:", { kind: "http", port: 80 }],
  ["https:", { kind: "https", port: 443 }],
  ["socks:", { kind: "socks5", port: 1080 }],
  ["socks5:", { kind: "socks5", port: 1080 }],
  ["socks5h:", { kind: "socks5", port: 1080 }],
]);
/** SOCKS has one byte for the length of each. */
const MAX_SOCKS_LOGIN_BYTES = 255;
const OWN_HEADERS = /^(connection|upgrade|content-length|transfer-encoding|expect|sec-websocket-.*)$/i;
const ESCAPING = "write / ? # and @ in a password as %2F %3F %23 and %40";

/** A plain address, or `ws://` or `wss://` with one of those and a path. */
export function linkAddress(text: string): LinkAddress {
  const parts = splitUrl(text);
  if (parts === undefined) return routes.serverListen(text);
  const { secure, authority, rest } = parts;
  if (/[?#]/.test(rest) || authority.includes("@")) {
    throw badConfig("a listener's URL takes no login, query or fragment (write ws://HOST:PORT/PATH)");
  }
  if (authority === "unix:")
    throw badConfig("links do not arrive on a Unix path (write ws://127.0.0.1:PORT/PATH)");
  const hasPort = /(^|:)\d+$/.test(authority);
  const address = routes.serverListen(hasPort ? authority : `${authority}:${defaultPort(secure)}`);
  return { ...address, web: { secure, path: new URL(`ws://host${rest}`).pathname } };
}

/** A plain address, or a URL, whose login becomes an Authorization header. */
export function remote(text: string): RemoteSettings {
  const secure = splitUrl(text)?.secure;
  if (secure === undefined) {
    if (/^socks\w*:\/\//i.test(text)) throw badConfig("a proxy is not a remote (give it with --via)");
    if (text.includes("@"))
      throw badConfig("only a ws:// or wss:// remote takes a login (give a proxy's with --via)");
    if (PATH_WITHOUT_SCHEME.test(text))
      throw badConfig("a remote with a path needs wss:// or ws:// ahead of it");
    return routes.remote(text);
  }
  const form = "write wss://HOST[:PORT]/PATH";
  const url = parseUrl(text.replace(/(?<=^\w+:\/\/)(?::?(\d+))(?=\/|$)/, "localhost:$1"), form);
  const login = loginOf(url);
  const headers: Header[] = login ? [["Authorization", basicAuthorization(login)]] : [];
  const web = { secure, path: url.pathname, query: url.search, headers };
  return { ...endpointOf(url, defaultPort(secure), form), web };
}

/** A proxy's URL. Without a scheme it is an HTTP proxy, as in curl. */
export function proxy(text: string): Via {
  const form = "write http://, https:// or socks5://, then [USER:PASSWORD@]HOST:PORT";
  const url = parseUrl(
    text.includes("://") ? text : `http://${text.replace(/^:?(?=\d+$)/, "localhost:")}`,
    form,
  );
  const scheme = PROXY_KINDS.get(url.protocol);
  if (scheme === undefined) throw badConfig(`this kind of proxy is not supported (${form})`);
  const login = loginOf(url);
  const isTooLong = (part: string): boolean => Buffer.byteLength(part) > MAX_SOCKS_LOGIN_BYTES;
  if (scheme.kind === "socks5" && Object.values(login ?? {}).some(isTooLong)) {
    throw badConfig(`SOCKS5 takes a user and a password of up to ${MAX_SOCKS_LOGIN_BYTES} bytes each`);
  }
  return { ...endpointOf(url, scheme.port, form), kind: scheme.kind, login };
}

export function via(text: string): Via | "none" | "environment" {
  const word = text.toLowerCase();
  if (word === "" || word === "none") return "none";
  return word === "environment" ? word : proxy(text);
}

export function header(text: string): Header {
  const [, name, value] = /^([\w!#$%&'*+.^`|~-]+) *:[ \t]*([!-~][\t -~]*)$/.exec(text) ?? [];
  if (name === undefined || value === undefined) {
    throw badConfig('this is not a header (write "Name: value" in quotes, on one line of ASCII)');
  }
  if (OWN_HEADERS.test(name)) throw badConfig(`the upgrade needs ${name} for itself (leave that header out)`);
  return [name, value];
}

export function serverName(text: string): string {
  if (isHost(text)) return text;
  throw notA("a host name", text, "write the name on the certificate");
}

/** An address, a CIDR block, or `localhost` for every loopback address. */
export function addressBlocks(text: string): AddressBlock[] {
  if (text.toLowerCase() === "localhost") return ["127.0.0.0/8", "::1"].flatMap(addressBlocks);
  const block = parseBlock(text.replace(/[[\]]/g, ""));
  if (block !== undefined) return [block];
  throw notA("an address or a CIDR block", text, "write 127.0.0.1, 10.0.0.0/8 or localhost");
}

function splitUrl(text: string): (Pick<WebPart, "secure"> & { authority: string; rest: string }) | undefined {
  const [, scheme = "", pasted = "", authority, rest = ""] = WEB_URL.exec(text) ?? [];
  return authority === undefined
    ? undefined
    : { secure: /^(wss|https)$/i.test(scheme + pasted), authority, rest };
}

function defaultPort(secure: boolean): number {
  return secure ? 443 : 80;
}

function parseUrl(text: string, form: string): URL {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  // An @ behind the host means that a password was cut short, and part of it would be shown as the host or path.
  if (url && !/@/.test(url.pathname + url.hash) && !(url.pathname.length <= 1 && url.search.includes("@")))
    return url;
  throw badConfig(`this is not a valid URL (${form}${text.includes("@") ? `, and ${ESCAPING}` : ""})`);
}

function endpointOf(url: URL, port: number, form: string): Endpoint {
  const host = url.hostname.replace(/^\[(.*)\]$/, "$1");
  if (!isHost(host) || url.port === "0") throw badConfig(`this URL has no host and port to dial (${form})`);
  return { host, port: url.port === "" ? port : parsePort(url.port) };
}

function loginOf({ username, password }: URL): Login | undefined {
  return username || password ? { user: unescaped(username), password: unescaped(password) } : undefined;
}

/** A % that escapes nothing stands for itself. */
function unescaped(text: string): string {
  return text.replace(/(%[\da-f]{2})+/gi, (run) => Buffer.from(run.replaceAll("%", ""), "hex").toString());
}
