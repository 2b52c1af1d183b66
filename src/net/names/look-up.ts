import ipaddr from "ipaddr.js";
import { canonicalName } from "../rule.js";
import { askDns } from "./dns.js";
import { type NameRules, systemRules } from "./rules.js";
import { SystemLookups } from "./system.js";

/** How long a name waits for the system to take it up before DNS is asked directly, in milliseconds. */
const QUEUE_PATIENCE = 250;

/** The threads belong to the process. */
const sharedSystem = new SystemLookups();

/**
 * A name's addresses, as the system would give them. The system's own look-up lets a few stalled names hold up all
 * others, and the exit. So it is used only for what the hosts file and the name servers cannot tell.
 */
export async function lookUp(
  name: string,
  signal: AbortSignal,
  rules: NameRules = systemRules(),
  system: SystemLookups = sharedSystem,
): Promise<string[]> {
  if (ipaddr.IPv4.isValid(name)) return [ipaddr.IPv4.parse(name).toString()]; // Such as 127.1.
  const listed = rules.hosts.get(canonicalName(name));
  if (listed !== undefined) return listed;
  if (rules.source === "system") return system.ask(name, signal);

  const mayBeMulticast = rules.source === "dns_first" && canonicalName(name).endsWith(".local");
  if (rules.source === "system_first" || mayBeMulticast) return askSystemFirst(name, signal, rules, system);
  const found = await askDns(name, rules, signal);
  return found.length > 0 || rules.source === "dns" ? found : system.ask(name, signal);
}

/** DNS is asked only for a name that is stuck behind others, and only its addresses count, not its denial. */
function askSystemFirst(
  name: string,
  signal: AbortSignal,
  rules: NameRules,
  system: SystemLookups,
): Promise<string[]> {
  return new Promise((resolve) => {
    const overtake = async (): Promise<void> => {
      const found = await askDns(name, rules, signal).catch(() => []);
      if (found.length > 0) resolve(found);
    };
    const timer = setTimeout(overtake, QUEUE_PATIENCE);
    void system
      .ask(name, signal, () => clearTimeout(timer))
      .then((found) => {
        clearTimeout(timer);
        resolve(found);
      });
  });
}
