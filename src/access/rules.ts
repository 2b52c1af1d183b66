import ipaddr from "ipaddr.js";
import type { Target } from "../net/address.js";
import { canonicalHost, type Ip, isLoopback, parseIp } from "../net/ip.js";
import { canonicalName, type HostPattern, type PortRange, type ReverseRule, type Rule } from "../net/rule.js";
import type { Endpoint } from "../protocol/endpoint.js";

const GLOBAL_UNICAST_V6 = ipaddr.parseCIDR("2000::/3");
/** The well-known prefix, behind which a NAT64 gateway reaches the IPv4 address in the last four bytes. */
const NAT64 = ipaddr.parseCIDR("64:ff9b::/96");

/** What one key may reach. Whatever is not here is refused. */
export interface Policy {
  /** By name. The default target has the empty name. */
  targets: ReadonlyMap<string, Target>;
  /** Likewise, for UDP forwards. A name may be in both, and one never stands in for the other. */
  udpTargets: ReadonlyMap<string, Endpoint>;
  /** The published services that it may reach. */
  services: ReadonlySet<string>;
  allow: Rule[];
  allowReverse: ReverseRule[];
  allowBind: boolean;
  /** The patterns of the sites, and the names of the services, that it may offer. */
  allowSite: ReadonlySet<string>;
  allowPublish: ReadonlySet<string>;
}

/** Where a client wants to go. A BIND that names no port is judged on its host alone. */
export interface Destination {
  host: string;
  port: number | "any";
}

/**
 * The one decision behind CONNECT, BIND, UDP and a client's own choice of target: which of the addresses
 * that the host resolved to may be used. Callers use exactly those, and never look the name up again.
 */
export function permitted(rules: Rule[], { host, port }: Destination, resolved: string[]): string[] {
  const patterns = patternsFor(rules, port);
  const byName = patterns.some((pattern) => matchesName(pattern, host));
  return resolved.flatMap((address) => {
    const ip = parseIp(address);
    return ip && (byName || patterns.some((pattern) => matchesIp(pattern, ip))) ? ip.toString() : [];
  });
}

/** Whether addresses that were permitted once still all are, under these rules. */
export function permitsAll(rules: Rule[], destination: Destination, addresses: string[]): boolean {
  return permitted(rules, destination, addresses).length === addresses.length;
}

/** False if no answer could be permitted, so that a refused name does not even cause a DNS query. */
export function worthResolving(rules: Rule[], { host, port }: Destination): boolean {
  const judgesAddresses = (pattern: HostPattern): boolean =>
    pattern.kind === "block" || pattern.kind === "public";
  return patternsFor(rules, port).some((pattern) => judgesAddresses(pattern) || matchesName(pattern, host));
}

/** Where a reverse forward may listen: on loopback, unless the client and a rule name the same other host. */
export function reverseAddress(
  rules: ReverseRule[],
  { host, port }: Endpoint,
  udp = false,
): Endpoint | undefined {
  const wanted = host === "" ? "127.0.0.1" : canonicalHost(host);
  const local = parseIp(wanted) !== undefined && isLoopback(wanted);
  const allowed = rules.some(
    (rule) => (rule.udp ?? false) === udp && inRange(rule.ports, port) && (local || rule.host === wanted),
  );
  return allowed ? { host: wanted, port } : undefined;
}

function inRange({ from, to }: PortRange, port: number): boolean {
  return port >= from && port <= to;
}

function patternsFor(rules: Rule[], port: number | "any"): HostPattern[] {
  return rules.filter((rule) => port === "any" || inRange(rule.ports, port)).map((rule) => rule.host);
}

function matchesName(pattern: HostPattern, host: string): boolean {
  if (host.includes(":")) return false;
  if (pattern.kind === "name") return canonicalName(host) === pattern.name;
  return pattern.kind === "suffix" && canonicalName(host).endsWith(pattern.suffix);
}

function matchesIp(pattern: HostPattern, ip: Ip): boolean {
  if (ip instanceof ipaddr.IPv6 && ip.zoneId !== undefined) return false;
  if (pattern.kind === "block")
    return ip.kind() === pattern.base.kind() && ip.match(pattern.base, pattern.bits);
  return pattern.kind === "public" && isPublic(ip);
}

function isPublic(ip: Ip): boolean {
  if (ip.kind() === "ipv4") return ip.range() === "unicast";
  if (ip.match(NAT64)) return isPublic(ipaddr.fromByteArray(ip.toByteArray().slice(-4)));
  return ip.range() === "unicast" && ip.match(GLOBAL_UNICAST_V6);
}
