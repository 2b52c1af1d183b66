import { badConfig, notA } from "../errors.js";
import { type Address, parseAddress, parseEndpoint } from "../net/address.js";
import type { Endpoint } from "../protocol/endpoint.js";
import { expandHome } from "./paths.js";
import { splitUrl } from "./url.js";

// One address, in each of the ways that people write it.

const USUAL_PORTS = new Map([
  ["http", 80],
  ["https", 443],
  ["ssh", 22],
]);
/** These schemes ask for more than TCP, so they cannot just be dropped. */
const NOT_PLAIN = /^(udp|tls|ssl|quic|unix)/;

/** A server's side of the link is encrypted, so a bare port faces the network. */
export function publicEndpoint(text: string): Endpoint {
  return parseEndpoint(withoutScheme(text).replace(/^\*?:(?=[^:]*$)/, ""), "");
}

/** A plaintext listener stays on loopback unless it is given a host. */
export function localAddress(text: string): Address {
  if (isPath(text)) return socketPath(text);
  const plain = withoutScheme(text);
  refuseEmptyHost(plain);
  return plain.startsWith("*:") ? publicEndpoint(plain) : parseEndpoint(plain, "127.0.0.1");
}

/** Other tools read `:PORT` as all interfaces, which is too much to guess for a port that is not encrypted. */
export function refuseEmptyHost(text: string): void {
  const port = /^:(\d+)$/.exec(text)?.[1];
  if (port === undefined) return;
  throw badConfig(`"${text}" could mean loopback or all interfaces (write ${port} or 0.0.0.0:${port})`);
}

export function dialledEndpoint(text: string): Endpoint {
  const endpoint = parseEndpoint(withoutScheme(text).replace(/^:(?=\d+$)/, ""), "localhost");
  if (endpoint.port === 0) throw badConfig("port 0 cannot be dialled (use 1 to 65535)");
  return endpoint;
}

export function dialledAddress(text: string): Address {
  return isPath(text) ? socketPath(text) : dialledEndpoint(text);
}

export function isPath(text: string): boolean {
  return /^(unix:|\/(?!\/))/.test(text);
}

/** `HOST:PORT` from a pasted URL. Any other text is returned as it is. */
export function withoutScheme(text: string): string {
  const { scheme, userInfo, authority = text, rest = "" } = splitUrl(text) ?? {};
  const host = authority.slice(authority.lastIndexOf("@") + 1);
  if (userInfo !== undefined || host !== authority)
    throw badConfig(`an address takes no user or password (write only ${host})`);
  if (scheme === undefined) return text;
  if (NOT_PLAIN.test(scheme)) throw notA("a TCP address", text, "write HOST:PORT");
  if (rest !== "" && rest !== "/") {
    throw notA(
      "an address",
      text,
      `a tunnel carries whole connections, so leave the path out: ${scheme}://${host}`,
    );
  }
  const usual = USUAL_PORTS.get(scheme);
  return usual === undefined || /(:|^)\d*$/.test(host) ? host : `${host}:${usual}`;
}

function socketPath(text: string): Address {
  return parseAddress(`unix:${expandHome(text.replace(/^unix:/, ""))}`, "");
}
