import { isIP, type Socket } from "node:net";
import { isAbsolute } from "node:path";
import { badConfig, notA } from "../errors.js";
import type { Endpoint, Origin } from "../protocol/endpoint.js";
import { canonicalHost } from "./ip.js";

/** The kernel cuts a longer path short without saying so. */
const MAX_UNIX_PATH_BYTES = { linux: 107, win32: 256 }[process.platform as string] ?? 103;
/** The longest DNS name, with its final dot. */
const MAX_HOST_LENGTH = 254;

export type Address = Endpoint | { path: string };
/** An address to dial for a stream. With `proxyProtocol`, it gets a PROXY header whatever the others get. */
export type Target = Address & { proxyProtocol?: true };
/** The empty host stands for all interfaces. */
export type ListenAddress = Address | { fd: number };

/** What makes an address a WebSocket's. */
export interface WebPart {
  secure: boolean;
  path: string;
}

/** The length counts for an address too: an IPv6 zone can be longer than the wire has room for. */
export function isHost(text: string): boolean {
  return text.length <= MAX_HOST_LENGTH && (/^\w[\w-]*(\.[\w-]+)*\.?$/.test(text) || isIP(text) !== 0);
}

export function parsePort(text: string): number {
  if (!/^\d{1,5}$/.test(text) || Number(text) > 65_535) {
    throw notA("a port", text, "use a number up to 65535");
  }
  return Number(text);
}

/** Splits `HOST:REST` or `[V6]:REST`. The host is `undefined` if there is only a rest. */
export function splitHost(text: string): [host: string | undefined, rest: string] {
  const bracketed = /^\[([^\]]+)\]:(.*)$/.exec(text);
  if (bracketed) return [bracketed[1], bracketed[2] as string];
  const parts = text.split(":");
  if (text.includes("://") || parts.length > 2) {
    throw notA("an address", text, "write PORT, HOST:PORT or [IPV6]:PORT");
  }
  return parts.length === 2 ? [parts[0], parts[1] as string] : [undefined, text];
}

/** `PORT`, `HOST:PORT` or `[V6]:PORT`. */
export function parseEndpoint(text: string, defaultHost: string): Endpoint {
  const [host, port] = splitHost(text);
  if (host === undefined && /\D/.test(port) && isHost(port)) {
    throw badConfig(`${JSON.stringify(text)} has no port (write HOST:PORT)`);
  }
  if (host !== undefined && !isHost(host)) {
    throw notA("a host name or an IP address", host, "write HOST:PORT");
  }
  return { host: host ?? defaultHost, port: parsePort(port) };
}

/** An endpoint, or `unix:PATH`. */
export function parseAddress(text: string, defaultHost: string): Address {
  if (!text.startsWith("unix:")) return parseEndpoint(text, defaultHost);
  const given = text.slice("unix:".length);
  // Node would take a path of digits for a port.
  const path = given.includes("/") || isAbsolute(given) ? given : `./${given}`;
  if (given === "" || path.includes("\0") || Buffer.byteLength(path) > MAX_UNIX_PATH_BYTES) {
    throw badConfig(`a Unix socket needs a path of 1 to ${MAX_UNIX_PATH_BYTES} bytes (write unix:PATH)`);
  }
  return { path };
}

export function formatAddress(address: ListenAddress & { web?: WebPart | undefined }): string {
  if (address.web) {
    const { web, ...bare } = address;
    return `${web.secure ? "wss" : "ws"}://${formatAddress(bare)}${web.path}`;
  }
  if ("path" in address) return `unix:${address.path}`;
  if ("fd" in address) return `fd:${address.fd}`;
  return address.host.includes(":")
    ? `[${address.host}]:${address.port}`
    : `${address.host || "*"}:${address.port}`;
}

export function localEndpoint(socket: Socket): Endpoint {
  return { host: canonicalHost(socket.localAddress ?? ""), port: socket.localPort ?? 0 };
}

export function remoteEndpoint(socket: Socket): Endpoint {
  return { host: canonicalHost(socket.remoteAddress ?? ""), port: socket.remotePort ?? 0 };
}

export function originOf(accepted: Socket): Origin {
  return { source: remoteEndpoint(accepted), destination: localEndpoint(accepted) };
}
