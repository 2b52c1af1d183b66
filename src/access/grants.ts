import { badConfig } from "../errors.js";
import type { Target } from "../net/address.js";
import type { ReverseRule, Rule } from "../net/rule.js";
import type { Endpoint } from "../protocol/endpoint.js";
import type { Policy } from "./rules.js";
import { coveringPatterns } from "./site-names.js";

// From the rules that an operator writes to each key's policy, and the checks that span keys.

/** A target of the server's. The default one has the empty name. A bare name has no `target` of its own. */
export interface Forward {
  name: string;
  target?: Target;
  udp?: true;
}

/** The rules of the server, of an entry in `clients` or of a member, as they were written. */
export interface Grants {
  forward: Forward[];
  allow: Rule[];
  allowReverse: ReverseRule[];
  allowBind: boolean;
  allowSite: string[];
  allowPublish: string[];
}

/**
 * A key with no rules of its `own` has the server's, but for the names that it may offer: a laptop that inherited
 * those could pose as the home machine. A bare name is the server's target of that name, or else a published service.
 */
export function policyOf(own: Grants | undefined, server: Grants): Policy {
  const { forward, allow, allowReverse, allowBind } = own ?? server;
  const targets = new Map<string, Target>();
  const udpTargets = new Map<string, Endpoint>();
  const services = new Set<string>();
  for (const entry of forward) {
    const meant = entry.target ? [entry] : targetsNamed(entry, server);
    if (meant.length === 0 && !entry.udp) services.add(entry.name);
    for (const { name, target, udp } of meant) (udp ? udpTargets : targets).set(name, target as Endpoint);
  }
  const [allowSite, allowPublish] = [new Set(own?.allowSite), new Set(own?.allowPublish)];
  return { targets, udpTargets, services, allow, allowReverse, allowBind, allowSite, allowPublish };
}

/** Throws unless each bare name is a target of the server's, or is `publishable`. */
export function checkBareNames(own: Grants, server: Grants, publishable: (name: string) => boolean): void {
  for (const entry of own.forward) {
    const { name, target, udp } = entry;
    if (target || targetsNamed(entry, server).length > 0 || (!udp && publishable(name))) continue;
    throw badConfig(
      `"${name}" has no port, and is neither a ${udp ? "UDP " : ""}target of the server nor a name that a key may publish (write --forward HOST:PORT or ${name}=HOST:PORT, or give a key --allow-publish ${name})`,
    );
  }
}

/** Throws if a name is granted to two keys, or if a key may publish the name of a target. */
export function checkOwnership(keys: { name: string; policy: Policy }[], server: Grants): void {
  const sites = new Map<string, Policy>();
  const services = new Map<string, Policy>();
  const nameOf = (policy: Policy): string | undefined => keys.find((key) => key.policy === policy)?.name;
  const refuseOverlap = (what: string, policy: Policy, other: Policy | undefined): void => {
    if (other === undefined || other === policy) return;
    throw badConfig(
      `"${nameOf(policy)}" and "${nameOf(other)}" may both offer ${what} (grant it to one key)`,
    );
  };
  for (const { policy } of keys) {
    for (const [granted, owners] of [
      [policy.allowSite, sites],
      [policy.allowPublish, services],
    ] as const) {
      for (const name of granted) {
        refuseOverlap(name, policy, owners.get(name));
        owners.set(name, policy);
      }
    }
  }
  for (const [pattern, policy] of sites) {
    for (const wider of coveringPatterns(pattern)) refuseOverlap(pattern, policy, sites.get(wider));
  }
  if (services.size === 0) return;
  for (const { targets, udpTargets } of [policyOf(server, server), ...keys.map(({ policy }) => policy)]) {
    const name = [...targets.keys(), ...udpTargets.keys()].find((target) => services.has(target));
    if (name !== undefined) throw badConfig(`"${name}" is both a target and in --allow-publish (rename one)`);
  }
}

/** Without `/udp`, a bare name stands for the TCP and the UDP target alike. */
function targetsNamed({ name, udp }: Forward, server: Grants): Forward[] {
  return server.forward.filter((other) => other.target && other.name === name && (other.udp || !udp));
}
