import ipaddr from "ipaddr.js";
import { canonicalName } from "../rule.js";
import { askDns } from "./dns.js";
import { type NameRules, systemRules } from "./rules.js";
import { LOOKUP_THREADS, SystemLookups } from "./system.js";

/** How long a name waits for one of the system's threads before it is also looked up directly, in milliseconds. */
const QUEUE_WAIT = 250;
/** The same for an operator's name, where the name servers may know it under another address than the system. */
const LONG_QUEUE_WAIT = 2000;

// Both queues are shared by the whole process. Peers get half of the threads, so that they cannot starve the operator.
const operatorLookups = new SystemLookups(LOOKUP_THREADS);
const peerLookups = new SystemLookups(Math.ceil(LOOKUP_THREADS / 2));

/** A name's addresses, from the system's own look-up. */
export function lookUpOperatorName(
  name: string,
  signal: AbortSignal,
  rules: NameRules = systemRules(),
  system: SystemLookups = operatorLookups,
): Promise<string[]> {
  const mayDiffer = rules.source === "system_first" && !rules.hosts.has(canonicalName(name));
  return askSystemFirst(name, signal, rules, system, mayDiffer ? LONG_QUEUE_WAIT : QUEUE_WAIT);
}

/**
 * A name's addresses, as the system would give them. The system's own look-up lets a few stalled names hold up all
 * others, and the exit. So it is used only for what the hosts file and the name servers cannot tell.
 */
export async function lookUpPeerName(
  name: string,
  signal: AbortSignal,
  rules: NameRules = systemRules(),
  system: SystemLookups = peerLookups,
): Promise<string[]> {
  const { source } = rules;
  const local = findLocally(name, rules);
  if (local !== undefined) return local;
  const mayBeMulticast = source === "dns_first" && canonicalName(name).endsWith(".local");
  if (source === "system" || source === "system_first" || mayBeMulticast) {
    return askSystemFirst(name, signal, rules, system, QUEUE_WAIT);
  }
  const found = await askDns(name, rules, signal);
  return found.length > 0 || source === "dns" ? found : system.ask(name, signal);
}

/** A loose address, such as 127.1, or an entry of the hosts file. */
function findLocally(name: string, { hosts }: NameRules): string[] | undefined {
  return ipaddr.IPv4.isValid(name) ? [ipaddr.IPv4.parse(name).toString()] : hosts.get(canonicalName(name));
}

/** A name that is queued for `wait` ms is also looked up directly. Only addresses count from that, never a denial. */
function askSystemFirst(
  name: string,
  signal: AbortSignal,
  rules: NameRules,
  system: SystemLookups,
  wait: number,
): Promise<string[]> {
  return new Promise((resolve) => {
    const timer = setTimeout(async () => {
      const found =
        findLocally(name, rules) ??
        (rules.source === "system" ? [] : await askDns(name, rules, signal).catch(() => []));
      if (found.length > 0) resolve(found);
    }, wait);
    void system
      .ask(name, signal, () => clearTimeout(timer))
      .then((found) => {
        clearTimeout(timer);
        resolve(found);
      });
  });
}
