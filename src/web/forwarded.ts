import { parseIp } from "../net/ip.js";
import type { Endpoint } from "../protocol/endpoint.js";
import type { AddressBlock } from "./settings.js";

/**
 * Who a request is from. Each proxy adds its own peer to the end of X-Forwarded-For, so an entry is believed only
 * if all that stand to its right, and `peer`, are trusted. The port is 0 unless the entry has one.
 */
export function forwardedSource(peer: Endpoint, forwardedFor: string, trusted: AddressBlock[]): Endpoint {
  let source = peer;
  for (const entry of forwardedFor.split(",").reverse()) {
    const earlier = isWithin(trusted, source.host) ? parseEntry(entry.trim()) : undefined;
    if (earlier === undefined) break;
    source = earlier;
  }
  return source;
}

function isWithin(blocks: AddressBlock[], host: string): boolean {
  const ip = parseIp(host);
  return blocks.some(({ base, bits }) => ip?.kind() === base.kind() && ip.match(base, bits));
}

/** An address, which some proxies write in brackets or with a port. */
function parseEntry(entry: string): Endpoint | undefined {
  const [, host = entry, port = 0] =
    /^\[(.*)\](?::(\d{1,5}))?$/.exec(entry) ?? /^([\d.]+):(\d{1,5})$/.exec(entry) ?? [];
  const ip = host.includes("%") ? undefined : parseIp(host);
  return ip && Number(port) <= 65_535 ? { host: ip.toString(), port: Number(port) } : undefined;
}
