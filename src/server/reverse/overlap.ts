import { isLoopback } from "../../net/ip.js";

// How two listeners on one port number relate. Hosts are in their canonical spelling.

const WILDCARDS = ["0.0.0.0", "::"];
const LOCALHOST = ["127.0.0.1", "::1"];

const withoutZone = (host: string): string => host.split("%")[0] as string;

/**
 * Whether one listener could get callers that mean the other. A name stands for several addresses: `localhost`
 * for two, a machine's own name often for a third on loopback, and any name for one of each family.
 */
export function shadow(a: string, b: string): boolean {
  const hosts = [withoutZone(a), withoutZone(b)];
  if (a === b || hosts.some((host) => WILDCARDS.includes(host))) return true;
  return hosts.some((host) => LOCALHOST.includes(host)) && hosts.every(isLoopback);
}
