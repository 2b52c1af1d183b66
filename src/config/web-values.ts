import { isUtf8 } from "node:buffer";
import { badConfig, notA } from "../errors.js";
import { isHost } from "../net/address.js";
import { parseBlock } from "../net/ip.js";
import {
  type AddressBlock,
  basicAuthorization,
  type Header,
  type LinkAddress,
  type RemoteSettings,
  type Via,
} from "../web/settings.js";
import * as routes from "./routes.js";
import { dialledUrl, splitUrl, type UrlParts } from "./url.js";

// Parsers for URLs and headers. These can hold passwords and tokens, so no error here quotes one.

const PATH_WITHOUT_SCHEME = /^(?!unix:)[\w[][^/]*(\?|\/(?!\/|(tcp|udp)?$))/i;
const PROXY_KINDS = new Map<string, { kind: Via["kind"]; port: number }>([
  ["http", { kind: "http", port: 80 }],
  ["https", { kind: "https", port: 443 }],
  ["socks", { kind: "socks5", port: 1080 }],
  ["socks4", { kind: "socks4", port: 1080 }],
  ["socks4a", { kind: "socks4a", port: 1080 }],
  ["socks5", { kind: "socks5", port: 1080 }],
  ["socks5h", { kind: "socks5", port: 1080 }],
]);
/** SOCKS has one byte for the length of each. */
const MAX_SOCKS_LOGIN_BYTES = 255;
const OWN_HEADERS = /^(connection|upgrade|content-length|transfer-encoding|expect|sec-websocket-.*)$/i;

/** A plain address, or `ws://` or `wss://` with one of those and a path. */
export function linkAddress(text: string): LinkAddress {
  const url = webUrl(text);
  if (url === undefined) return routes.serverListen(text);
  const { secure, defaultPort, userInfo, authority, rest } = url;
  if (/[?#]/.test(rest) || userInfo !== undefined) {
    throw badConfig("a listener's URL takes no login, query or fragment (write ws://HOST:PORT/PATH)");
  }
  if (authority === "unix:")
    throw badConfig("links do not arrive on a Unix path (write ws://127.0.0.1:PORT/PATH)");
  const hasPort = /(^|:)\d+$/.test(authority);
  const address = routes.serverListen(hasPort ? authority : `${authority.replace(/:$/, "")}:${defaultPort}`);
  return { ...address, web: { secure, path: new URL(`ws://host${rest}`).pathname } };
}

/** A plain address, or a URL, whose login becomes an Authorization header. */
export function remote(text: string): RemoteSettings {
  const url = webUrl(text);
  if (url === undefined) {
    if (/^socks\w*:\/\//i.test(text)) throw badConfig("a proxy is not a remote (give it with --via)");
    if (text.includes("@"))
      throw badConfig("only a ws:// or wss:// remote takes a login (give a proxy's with --via)");
    if (PATH_WITHOUT_SCHEME.test(text))
      throw badConfig("a remote with a path needs wss:// or ws:// ahead of it");
    return routes.remote(text);
  }
  const { host, port, login, path, query } = dialledUrl(url, url.defaultPort, "write wss://HOST[:PORT]/PATH");
  const headers: Header[] = login ? [["Authorization", basicAuthorization(login)]] : [];
  return { host, port, web: { secure: url.secure, path, query, headers } };
}

/** A proxy's URL. Without a scheme it is an HTTP proxy, as in curl. */
export function proxy(text: string): Via {
  const form = "write http://, https://, socks5:// or socks4://, then [USER:PASSWORD@]HOST:PORT";
  const url = splitUrl(text.includes("://") ? text : `http://${text}`);
  const scheme = PROXY_KINDS.get(url?.scheme ?? "");
  if (!url || !scheme) throw badConfig(`this kind of proxy is not supported (${form})`);
  const { host, port, login } = dialledUrl(url, scheme.port, form);
  const fitsSocks = (part: Buffer): boolean => part.length <= MAX_SOCKS_LOGIN_BYTES && isUtf8(part);
  if (login && scheme.kind.startsWith("socks") && ![login.user, login.password].every(fitsSocks)) {
    throw badConfig(
      `SOCKS takes a user and a password of up to ${MAX_SOCKS_LOGIN_BYTES} bytes of UTF-8 each`,
    );
  }
  return { host, port, kind: scheme.kind, login };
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

function webUrl(text: string): (UrlParts & { secure: boolean; defaultPort: number }) | undefined {
  const url = splitUrl(text);
  if (url === undefined || !/^(wss?|https?)$/.test(url.scheme)) return undefined;
  // `http://HOST:PORT` with no path is a pasted address, and is left to the plain parsers.
  if (url.scheme === "http" && !/\/./.test(url.rest)) return undefined;
  const secure = /^(wss|https)$/.test(url.scheme);
  return { ...url, secure, defaultPort: secure ? 443 : 80 };
}
