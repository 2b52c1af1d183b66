import { type Policy, reverseAddress } from "../../access/rules.js";
import { coveringPatterns, isSitePattern } from "../../access/site-names.js";
import { formatAddress } from "../../net/address.js";
import { collide } from "../../net/ip.js";
import type { Endpoint } from "../../protocol/endpoint.js";
import type { Reason } from "../../protocol/streams/reasons.js";
import type { ListenRequest, Scheme } from "../../protocol/streams/request.js";
import { describeSite, withProtocol } from "../../role/describe.js";
import type { ServerSettings } from "../settings.js";
import { shadow } from "./overlap.js";

/** What a client can hold on the server. A port's number 0 leaves the choice to the server. */
export type Place =
  | { kind: "reverse"; wanted: Endpoint; udp: boolean }
  | { kind: "site"; pattern: string; schemes: Scheme[] }
  | { kind: "service"; name: string };

/** The place that a request asks for, if the policy gives it. */
export function placeFor(request: ListenRequest, policy: Policy, settings: ServerSettings): Place | Reason {
  if (request.kind === "publish") {
    return policy.allowPublish.has(request.name)
      ? { kind: "service", name: request.name }
      : "publish_not_allowed";
  }
  if (request.kind === "listen") {
    const udp = request.udp === true;
    const wanted = reverseAddress(policy.allowReverse, request.endpoint, udp);
    return wanted ? { kind: "reverse", wanted, udp } : "reverse_not_allowed";
  }
  const { pattern, schemes } = request;
  const wellFormed = isSitePattern(pattern) && schemes.length > 0 && !settings.reservedNames.has(pattern);
  if (!wellFormed || !coveringPatterns(pattern).some((rule) => policy.allowSite.has(rule)))
    return "site_not_allowed";
  return settings.sites.length > 0 ? { kind: "site", pattern, schemes } : "no_site_port";
}

/** With `bound`, a port is named by the number that it got. */
export function nameOf(place: Place, bound?: Endpoint): string {
  if (place.kind === "reverse") return withProtocol(formatAddress(bound ?? place.wanted), place.udp);
  return place.kind === "site" ? describeSite(place.pattern, place.schemes) : place.name;
}

/** The keys under which a place is found. Only places that share one can conflict. */
export function slotsOf(place: Place, bound?: Endpoint): string[] {
  if (place.kind === "service") return [`service ${place.name}`];
  if (place.kind === "site") return place.schemes.map((scheme) => `${scheme} ${place.pattern}`);
  return [`port ${withProtocol(String((bound ?? place.wanted).port), place.udp)}`];
}

/** For places that share a slot. A key may hold a number on several hosts, but not where it would get another key's callers. */
export function conflict(a: Place, b: Place, sameKey: boolean): boolean {
  if (a.kind !== "reverse" || b.kind !== "reverse") return true;
  return (sameKey ? collide : shadow)(a.wanted.host, b.wanted.host);
}
