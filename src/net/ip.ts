import { isIP } from "node:net";
import ipaddr from "ipaddr.js";

export type Ip = ipaddr.IPv4 | ipaddr.IPv6;

/**
 * An address in its strict spelling, or `undefined`. An IPv4-mapped IPv6 address becomes the IPv4 address
 * that it reaches. Loose spellings such as `127.1` count as names, and are judged by what they resolve to.
 */
export function parseIp(text: string): Ip | undefined {
  if (isIP(text) === 0) return undefined;
  // The library reads `::a.b.c.d` as IPv4-mapped, which it is not. The URL parser spells it out in hex.
  const spelled = text.replace(/^::[\d.]+\.\d+/, (ip) => new URL(`http://[${ip}]`).hostname.slice(1, -1));
  return ipaddr.isValid(spelled) ? ipaddr.process(spelled) : undefined;
}

/** One spelling for each address. Anything else is returned as it is. */
export function canonicalHost(host: string): string {
  return parseIp(host)?.toString() ?? host;
}

export function isLoopback(host: string): boolean {
  return host.toLowerCase() === "localhost" || parseIp(host)?.range() === "loopback";
}

/** The address held in 4 or 16 bytes. */
export function ipFromBytes(bytes: Uint8Array): string {
  return canonicalHost(ipaddr.fromByteArray([...bytes]).toString());
}
