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

/** An address, or a CIDR block. No address with a zone is ever matched, so a block with one is none. */
export function parseBlock(text: string): { base: Ip; bits: number } | undefined {
  const [, address = "", prefix] = /^([^/%]*)(?:\/(\d{1,3}))?$/.exec(text) ?? [];
  const base = parseIp(address);
  const width = base?.kind() === "ipv4" ? 32 : 128;
  // An IPv4-mapped block has become an IPv4 one.
  const bits = prefix === undefined ? width : Number(prefix) - (address.includes(":") ? 128 - width : 0);
  return base !== undefined && bits >= 0 && bits <= width ? { base, bits } : undefined;
}

/** Whether one connection could be for a listener on either host. Hosts are in their canonical spelling. */
export function collide(a: string, b: string): boolean {
  const covers = (wide: string, host: string): boolean =>
    wide === "" || wide === "::" || (wide === "0.0.0.0" && !host.includes(":"));
  return a === b || covers(a, b) || covers(b, a);
}
