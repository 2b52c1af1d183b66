import { Resolver as Channel } from "node:dns/promises";
import { networkInterfaces } from "node:os";
import { systemCode } from "../../errors.js";
import { holdDescriptor } from "../descriptors.js";
import { candidates, type NameRules } from "./rules.js";

/** How long one family's answer is awaited once the other has given addresses, in milliseconds. */
const SECOND_FAMILY_WAIT = 250;
/** Node's client ends a try after this many milliseconds, whatever timeout it is given. */
const LONGEST_TRY = 5000;
/** These say that there is no such record, so no other server need be asked. */
const DENIALS = new Set(["ENOTFOUND", "ENODATA", "EBADNAME"]);

type Query = "resolve4" | "resolve6";
/** No addresses mean a denial. "failure" is SERVFAIL, and "unanswered" is silence, a refusal or nonsense. */
type Answer = string[] | "failure" | "unanswered";

/**
 * Asks the name servers directly, and retries and searches as glibc does. That takes one socket and no thread, and
 * stops as soon as `signal` says so. Gives no addresses if there is no such name, and rejects if no server answers.
 */
export async function askDns(name: string, rules: NameRules, signal: AbortSignal): Promise<string[]> {
  const servers = rules.servers ?? new Channel().getServers();
  const release = holdDescriptor();
  try {
    let unanswered = false;
    for (const candidate of candidates(name, rules)) {
      // To try further domains would let an outage turn the name into another host's.
      if (unanswered && candidate !== name) continue;
      const answer = await askServers(candidate, servers, rules, signal);
      if (answer === "unanswered") unanswered = true;
      else if (answer !== "failure" && answer.length > 0) return answer;
    }
    if (unanswered) throw new Error("the name servers do not answer");
    return [];
  } finally {
    release();
  }
}

/** Goes through the servers `tries` times, until both families are answered. */
async function askServers(
  name: string,
  servers: string[],
  { timeout, tries }: NameRules,
  signal: AbortSignal,
): Promise<Answer> {
  const queries: Query[] = prefersIpv6() ? ["resolve6", "resolve4"] : ["resolve4", "resolve6"];
  const answered = new Map<Query, string[]>();
  let failed = false;
  for (const server of Array.from({ length: tries }, () => servers).flat()) {
    const open = queries.filter((query) => !answered.has(query));
    if (open.length === 0) break;
    const isLastTry = [...answered.values()].some((addresses) => addresses.length > 0);
    const answers = await askServer(server, name, open, isLastTry ? SECOND_FAMILY_WAIT : timeout, signal);
    for (const [query, answer] of answers) {
      if (typeof answer !== "string") answered.set(query, answer);
      else failed ||= answer === "failure";
    }
    if (isLastTry) break;
  }
  const addresses = queries.flatMap((query) => answered.get(query) ?? []);
  return answered.size > 0 ? addresses : failed ? "failure" : "unanswered";
}

/**
 * One try at one server. Its channel is new, and so has a fresh port and can be cancelled alone. A used one would
 * also shorten its timeout to suit the server's earlier answers, and miss a slow one.
 */
async function askServer(
  server: string,
  name: string,
  queries: Query[],
  timeout: number,
  signal: AbortSignal,
): Promise<[Query, Answer][]> {
  signal.throwIfAborted();
  const channel = new Channel({ timeout, tries: Math.ceil(timeout / LONGEST_TRY) });
  channel.setServers([server]);
  const cancel = (): void => channel.cancel();
  const timers = [setTimeout(cancel, timeout)];
  signal.addEventListener("abort", cancel);
  const answers = await Promise.all(
    queries.map(async (query): Promise<[Query, Answer]> => {
      try {
        const addresses = await channel[query](name);
        if (addresses.length > 0 && query === queries[0]) timers.push(setTimeout(cancel, SECOND_FAMILY_WAIT));
        return [query, addresses];
      } catch (error) {
        const code = systemCode(error);
        return [query, DENIALS.has(code) ? [] : code === "ESERVFAIL" ? "failure" : "unanswered"];
      }
    }),
  );
  for (const timer of timers) clearTimeout(timer);
  signal.removeEventListener("abort", cancel);
  return answers;
}

/** The system prefers IPv6 where it has a global IPv6 address, or no IPv4 one to reach out from. */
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
