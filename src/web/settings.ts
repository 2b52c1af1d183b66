import type { SecureContext } from "node:tls";
import { formatAddress, type ListenAddress, type WebPart } from "../net/address.js";
import { canonicalHost, type Ip } from "../net/ip.js";
import type { Endpoint } from "../protocol/endpoint.js";
import { version } from "../version.js";

/** The most that a proxy or a web server may send ahead of the link. */
export const MAX_RESPONSE_HEAD_BYTES: number = 300 * 1024;

/** Where links arrive: as they are, or inside a WebSocket. */
export type LinkAddress = ListenAddress & { web?: WebPart };

/** Only a `wss://` listener can, since its links begin with a name too. Port 0 asks for any free port, so it is never shared. */
export function sharesSitePort(link: LinkAddress, site: Endpoint): boolean {
  if (!link.web?.secure || !("port" in link) || link.port !== site.port || site.port === 0) return false;
  return canonicalHost(link.host) === canonicalHost(site.host);
}

export interface AddressBlock {
  base: Ip;
  bits: number;
}

export interface WebServerSettings {
  listen: LinkAddress[];
  acceptProxyProtocol: boolean;
  /** What `wss://` listeners present. */
  certificate: SecureContext | undefined;
  /** The proxies whose X-Forwarded-For counts. */
  trustProxy: AddressBlock[];
}

export type Header = [name: string, value: string];

export interface Login {
  user: Buffer;
  password: Buffer;
}

export interface Via extends Endpoint {
  kind: "http" | "https" | "socks4" | "socks4a" | "socks5";
  login: Login | undefined;
}

/** The query and the headers can hold tokens, so they are never shown. */
export interface WebRemote extends WebPart {
  query: string;
  headers: Header[];
  /** The name that TLS asks for and checks, where it is not the host. */
  serverName?: string | undefined;
}

/** A server, and all that it takes to reach it. */
export interface RemoteSettings extends Endpoint {
  web?: WebRemote;
  via?: Via | undefined;
  /** Certificates to trust beside the usual ones, in PEM. */
  authorities?: string[] | undefined;
}

/** The proxy's URL, without its login. */
export function formatProxy({ kind, host, port }: Via): string {
  return `${kind}://${formatAddress({ host, port })}`;
}

export function basicAuthorization({ user, password }: Login): string {
  return `Basic ${Buffer.concat([user, Buffer.from(":"), password]).toString("base64")}`;
}

/** Many web firewalls refuse a request that has none. */
export function userAgent(): string {
  return `sealed-tunnel/${version()}`;
}
