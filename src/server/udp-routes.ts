import { type Policy, permitsAll } from "../access/rules.js";
import { formatAddress } from "../net/address.js";
import { REFUSAL_WAIT } from "../net/udp/datagrams.js";
import { probeUdp } from "../net/udp/probe.js";
import { DatagramQueue } from "../net/udp/queue.js";
import type { Clock } from "../protocol/clock.js";
import type { Endpoint } from "../protocol/endpoint.js";
import type { Budget } from "../protocol/memory/budget.js";
import type { Reason } from "../protocol/streams/reasons.js";
import type { Tenant } from "./tenant.js";

/** The size of each of an association's tables. The entry used longest ago makes room. */
const MAX_ENTRIES = 256;
/** Of the names that led to one address, the latest so many can admit an answer from another port. */
const MAX_NAMES = 16;
const MAX_PROBES = 4;
/** How long a decision on a destination stands before its name is looked up again, in milliseconds. */
const ROUTE_LIFETIME = 30_000;

interface Route {
  named: Endpoint;
  /** The address in use. There is none during the look-up, or after a refusal. */
  to?: Endpoint | undefined;
  policy: Policy;
  expires: number;
  /** A look-up or a probe that is under way, and the datagrams that wait for its result. */
  pending?: { kind: "lookup" | "probe"; cancel(): void; held: DatagramQueue } | undefined;
}

/** How the client named an address, and the latest policy that is known to allow it. */
interface Contact {
  named: Endpoint;
  policy: Policy;
  route: Route;
}

export interface UdpOutlet {
  send(to: Endpoint, payload: Buffer): void;
  refuse(named: Endpoint, reason: Reason): void;
}

/** Decides where the datagrams of one SOCKS association go, and who may answer them. */
export class UdpRoutes {
  readonly #tenant: Pick<Tenant, "policy" | "locate">;
  readonly #clock: Clock;
  readonly #budget: Budget;
  readonly #outlet: UdpOutlet;
  /** By the destination as the client named it. */
  readonly #routes = new Map<string, Route>();
  /** By the address that was sent to. */
  readonly #contacts = new Map<string, Contact>();
  /** By the address that answered, where that was another port of a contact's host, as in TFTP. */
  readonly #otherPorts = new Map<string, Contact>();
  /** By the host that was sent to, and then by its name, so that an unknown sender costs no search. */
  readonly #hosts = new Map<string, Map<string, Route>>();
  #probes = 0;

  constructor(tenant: Pick<Tenant, "policy" | "locate">, clock: Clock, budget: Budget, outlet: UdpOutlet) {
    this.#tenant = tenant;
    this.#clock = clock;
    this.#budget = budget;
    this.#outlet = outlet;
  }

  relay(destination: Endpoint, payload: Buffer): void {
    const key = formatAddress(destination);
    const known = this.#routes.get(key);
    const stands = known?.policy === this.#tenant.policy && this.#clock.now() < known.expires;
    const route =
      known && (stands || known.pending?.kind === "lookup") ? known : this.#find(destination, known);
    const forgotten = remember(this.#routes, key, route);
    if (forgotten) this.#settle(forgotten);
    this.#pass(route, payload);
  }

  /** Whether a datagram from this address is an answer that the rules allow. */
  admits(sender: Endpoint): boolean {
    const key = formatAddress(sender);
    const contact = this.#contacts.get(key) ?? this.#otherPorts.get(key) ?? this.#otherPort(sender);
    if (contact === undefined || !this.#allows(contact, sender.host)) return false;
    const { route } = contact;
    if (route.to?.host === sender.host) this.#settle(route);
    return true;
  }

  close(): void {
    for (const route of this.#routes.values()) this.#settle(route);
  }

  #find(destination: Endpoint, former: Route | undefined): Route {
    const { policy } = this.#tenant;
    const route: Route = { named: destination, policy, expires: this.#clock.now() + ROUTE_LIFETIME };
    if (former) this.#settle(former);
    // An answer shows only its address, so that is where the client replies, even if the rule is for a name.
    const answerer = this.#otherPorts.get(formatAddress(destination));
    if (answerer && this.#allows(answerer, destination.host)) {
      return { ...route, named: answerer.named, to: destination };
    }
    const cancel = this.#tenant.locate(destination, (result) => {
      route.policy = this.#tenant.policy;
      if (typeof result === "string") {
        this.#settle(route);
        this.#outlet.refuse(destination, result);
      } else {
        const inUse = result.filter((host) => host === former?.to?.host);
        this.#use(route, [...new Set([...inUse, ...result])]);
      }
    });
    if (cancel) route.pending = { kind: "lookup", cancel, held: this.#newQueue() };
    return route;
  }

  /** Sends what was held to the first address, and moves on to the others if that one turns out to refuse. */
  #use(route: Route, [host, ...others]: string[]): void {
    const held = this.#settle(route);
    const to = { host: host as string, port: route.named.port };
    route.to = to;
    if (others.length > 0 && this.#probes < MAX_PROBES) {
      const cancel = probeUdp(to, this.#clock, (refused) => {
        if (refused && route.policy === this.#tenant.policy) this.#use(route, others);
        else this.#settle(route);
      });
      route.pending = { kind: "probe", cancel, held: this.#newQueue() };
      this.#probes++;
    }
    for (const payload of held) this.#pass(route, payload);
  }

  #newQueue(): DatagramQueue {
    return new DatagramQueue(this.#budget, this.#clock, REFUSAL_WAIT);
  }

  #pass(route: Route, payload: Buffer): void {
    const { named, to, policy } = route;
    route.pending?.held.add(payload);
    if (to === undefined) return;
    const names = this.#hosts.get(to.host) ?? new Map<string, Route>();
    remember(names, named.host, route, MAX_NAMES);
    remember(this.#hosts, to.host, names);
    remember(this.#contacts, formatAddress(to), { named, policy, route });
    this.#outlet.send(to, payload);
  }

  /** Ends a route's look-up or probe, and returns what was held for it. */
  #settle(route: Route): Buffer[] {
    const { pending } = route;
    if (pending === undefined) return [];
    route.pending = undefined;
    pending.cancel();
    if (pending.kind === "probe") this.#probes--;
    return pending.held.takeAll();
  }

  /** Admits a sender whose host was sent to, if a rule allows its port under a name that led there. */
  #otherPort(sender: Endpoint): Contact | undefined {
    const { policy } = this.#tenant;
    for (const [host, route] of this.#hosts.get(sender.host) ?? []) {
      const contact = { named: { host, port: sender.port }, policy, route };
      if (route.to?.host !== sender.host || !permitsAll(policy.allow, contact.named, [sender.host])) continue;
      remember(this.#otherPorts, formatAddress(sender), contact);
      return contact;
    }
    return undefined;
  }

  #allows(contact: Contact, address: string): boolean {
    const { policy } = this.#tenant;
    if (contact.policy !== policy && !permitsAll(policy.allow, contact.named, [address])) return false;
    contact.policy = policy;
    return true;
  }
}

/** Returns the entry that had to make room, if one did. */
function remember<Value>(
  table: Map<string, Value>,
  key: string,
  value: Value,
  limit = MAX_ENTRIES,
): Value | undefined {
  table.delete(key);
  table.set(key, value);
  if (table.size <= limit) return undefined;
  const [oldest, forgotten] = table.entries().next().value as [string, Value];
  table.delete(oldest);
  return forgotten;
}
