import { resolve } from "node:path";
import { formatAddress, type ListenAddress } from "../net/address.js";
import { canonicalHost, collide } from "../net/ip.js";
import { isUdp } from "../protocol/streams/request.js";
import { sharesSitePort } from "../web/settings.js";
import type { ClientValues, ServerValues } from "./settings.js";

// Finding two listeners that could not both be had, without binding anything.

export interface Claim {
  /** The option that makes it, as `client.listen`. */
  option: string;
  address: ListenAddress;
  udp?: boolean | undefined;
}

export function serverClaims({ listen, sites, admin }: ServerValues): Claim[] {
  const ownPorts = sites.filter((site) => !listen.some((link) => sharesSitePort(link, site)));
  return [
    ...claims("server.listen", listen),
    ...claims("server.sites", ownPorts),
    ...claims("server.admin", admin),
  ];
}

export function clientClaims({ listen, socks, admin }: ClientValues): Claim[] {
  return [
    ...listen.map(({ address, request }) => ({ option: "client.listen", address, udp: isUdp(request) })),
    ...claims("client.socks", socks),
    ...claims("client.admin", admin),
  ];
}

/** These are on the server's machine. */
export function reverseClaims({ reverse }: ClientValues): Claim[] {
  return reverse.map(({ bind, udp }) => ({
    option: "client.reverse",
    address: { ...bind, host: bind.host || "127.0.0.1" },
    udp,
  }));
}

/** The first clash on one machine, in words. */
export function findClash(all: Claim[]): string | undefined {
  const byPlace = new Map<string, Claim[]>();
  for (const claim of all) {
    const { address, udp } = claim;
    if ("port" in address && address.port === 0) continue;
    const place = "port" in address ? `port ${address.port}${udp ? "/udp" : ""}` : placeOf(address);
    const others = byPlace.get(place) ?? [];
    const rival = others.find((other) => overlap(other.address, address));
    if (rival) {
      const [first, second] = [rival, claim].map((each) => `${each.option} ${formatAddress(each.address)}`);
      return `${first} and ${second} both listen on ${place}`;
    }
    others.push(claim);
    byPlace.set(place, others);
  }
  return undefined;
}

function claims(option: string, addresses: ListenAddress | ListenAddress[] = []): Claim[] {
  return [addresses].flat().map((address) => ({ option, address }));
}

function placeOf(address: { path: string } | { fd: number }): string {
  return "path" in address ? resolve(address.path) : `descriptor ${address.fd}`;
}

/** A name gives way to an entry for one of its addresses, so those two do not clash. */
function overlap(a: ListenAddress, b: ListenAddress): boolean {
  if (!("host" in a && "host" in b)) return true;
  return collide(canonicalHost(a.host.toLowerCase()), canonicalHost(b.host.toLowerCase()));
}
