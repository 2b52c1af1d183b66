import { Resolver as Channel } from "node:dns/promises";
import { networkInterfaces } from "node:os";
import { systemCode } from "../../errors.js";
import { holdDescriptor } from "../descriptors.js";
import { candidates, type NameRules } from "./rules.js";

/** How long the other family's answer is awaited once the preferred one has given addresses, in milliseconds. */
const STRAGGLER_WAIT = 250;
/** A server's word that it cannot help, where another might. */
const DECLINED = new Set(["ESERVFAIL", "EREFUSED", "ENOTIMP"]);
const UNANSWERED = new Set(["ETIMEOUT", "ECANCELLED"]);

interface Answer {
  addresses: string[];
  /** The codes of the queries that failed. */
  failures: string[];
}

/**
 * Asks the name servers directly. That takes one socket and no thread, and stops as soon as `signal` says so.
 * Gives no addresses if there is no such name, and rejects if the servers are silent.
 */
export async function askDns(name: string, rules: NameRules, signal: AbortSignal): Promise<string[]> {
  // A channel of its own can be cancelled alone, has a fresh port, and follows a change of name servers.
  const channel = new Channel({ timeout: rules.timeout, tries: rules.tries });
  const servers = rules.servers ?? channel.getServers();
  const release = holdDescriptor();
  signal.addEventListener("abort", () => channel.cancel());
  try {
    if (rules.servers) channel.setServers(servers);
    for (const candidate of candidates(name, rules)) {
      for (let first = 1; ; first++) {
        signal.throwIfAborted();
        const { addresses, failures } = await askBoth(channel, candidate);
        if (addresses.length > 0) return addresses;
        // To search on would let an outage turn the name into another host's.
        if (failures.some((code) => UNANSWERED.has(code))) throw new Error("the name servers do not answer");
        if (first >= servers.length || !failures.some((code) => DECLINED.has(code))) break;
        // Node tries the next server only after silence.
        servers.push(servers.shift() as string);
        channel.setServers(servers);
      }
    }
    return [];
  } finally {
    release();
  }
}

async function askBoth(channel: Channel, name: string): Promise<Answer> {
  const failures: string[] = [];
  const queries = [channel.resolve4(name), channel.resolve6(name)].map((query) =>
    query.catch((error: unknown) => {
      failures.push(systemCode(error));
      return [];
    }),
  );
  if (prefersIpv6()) queries.reverse();
  const preferred = (await queries[0]) ?? [];
  const timer = preferred.length > 0 ? setTimeout(() => channel.cancel(), STRAGGLER_WAIT) : undefined;
  const others = (await queries[1]) ?? [];
  clearTimeout(timer);
  return { addresses: [...preferred, ...others], failures };
}

/** As the system does, where it has a global IPv6 address, or no IPv4 one to reach out from. */
function prefersIpv6(): boolean {
  try {
    const own = Object.values(networkInterfaces()).flatMap(
      (entries) => entries?.filter((e) => !e.internal) ?? [],
    );
    const hasGlobal = own.some(({ address }) => /^[23]\w{3}:/.test(address));
    return hasGlobal || (own.length > 0 && own.every(({ family }) => family === "IPv6"));
  } catch {
    return false; // A sandbox may hide the interfaces.
  }
}
