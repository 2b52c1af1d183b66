import { TunnelError } from "../../errors.js";
import { UdpPorts } from "../../net/udp/ports.js";
import type { Endpoint } from "../../protocol/endpoint.js";
import type { Multiplexer } from "../../protocol/streams/multiplexer.js";
import type { Reason } from "../../protocol/streams/reasons.js";
import type { ListenRequest } from "../../protocol/streams/request.js";
import { decodeTicket, type Ticket } from "../../protocol/streams/ticket.js";
import type { Call, Tenant } from "../tenant.js";
import { type Claim, type Lease, type ListenerOptions, ReverseListener } from "./listener.js";
import { conflict, nameOf, type Place, placeFor, slotsOf } from "./place.js";

// All in milliseconds.
/** How long the holder of a place has to show that it is alive. */
const PROBE_TIMEOUT = 2500;
const PROBE_STEP = 50;
/** A client that was refused asks again within this time, whatever its release. */
const RETRY_TIME = 6000;

/** Decides who holds each port, site and service. A place has one holder, and lives as long as that one's stream. */
export class ReverseListeners {
  readonly #options: ListenerOptions;
  readonly #all = new Set<ReverseListener>();
  readonly #bySlot = new Map<string, Set<ReverseListener>>();
  readonly #bySecret = new Map<string, ReverseListener>();
  readonly #byMux = new WeakMap<Multiplexer, Set<ReverseListener>>();
  /** Reserved listeners that wait for any client of their key, by the name of their place. */
  readonly #byKey = new WeakMap<Tenant, Map<string, ReverseListener[]>>();
  /** A key's UDP ports share one bound on flows. */
  readonly #udpPorts = new WeakMap<Tenant, UdpPorts>();

  constructor(options: Omit<ListenerOptions, "onClose">) {
    this.#options = { ...options, onClose: (listener) => this.#forget(listener) };
  }

  [Symbol.iterator](): IterableIterator<ReverseListener> {
    return this.#all.values();
  }

  /** The listener of a site or a service. */
  find(place: Place): ReverseListener | undefined {
    return this.#bySlot
      .get(slotsOf(place)[0] as string)
      ?.values()
      .next().value;
  }

  /** Returns the place, if the key's rules give it. */
  serve(call: Call, request: ListenRequest): Place | undefined {
    const place = placeFor(request, call.tenant.policy, this.#options.settings());
    if (typeof place === "string") return void call.refuse(place);
    const tickets = (request.tickets ?? []).map((ticket) => ticketFor(ticket, place));
    const claim: Claim = { ...call, request, ticket: tickets[0] };

    const [own] = tickets.flatMap(({ secret }) => this.#bySecret.get(secret) ?? []);
    const reserved = own ?? this.#reservedFor(call.tenant, place);
    if (own && serialOf(claim) <= serialOf(own.lease)) call.refuse("shutting_down");
    else if (reserved) this.#hold(reserved, claim);
    else this.#open(place, claim).catch((error: unknown) => call.refuse(reasonFor(error)));
    return place;
  }

  /** Keeps a place that an earlier generation of the process served, until its client asks for it here. */
  async inherit(lease: Lease, bound: Endpoint | undefined, timeout: number): Promise<Place | undefined> {
    const place = placeFor(lease.request, lease.tenant.policy, this.#options.settings());
    if (typeof place === "string") return undefined;
    const listener = new ReverseListener(place, lease, this.#options);
    this.#enter(listener, bound);
    this.#reserve(listener, lease.ticket, timeout);
    await this.#bind(listener, bound).catch(() => listener.close());
    return place;
  }

  holdsNames(mux: Multiplexer): boolean {
    return [...(this.#byMux.get(mux) ?? [])].some(({ place }) => place.kind !== "reverse");
  }

  /** A session that drains can carry no new connection. What a successor is asking for is kept open for it. */
  release(mux: Multiplexer, keepForSuccessor: boolean): void {
    const now = this.#options.platform.clock.now();
    for (const listener of this.#byMux.get(mux) ?? []) {
      if (keepForSuccessor && now - listener.contendedAt < RETRY_TIME)
        this.#reserve(listener, undefined, RETRY_TIME);
      else listener.close();
    }
  }

  /** A listener that is reserved has no stream for a reload or a stop to reset. */
  closeReserved(unless: (listener: ReverseListener) => boolean = () => false): void {
    for (const listener of this.#all)
      if (listener.state === "reserved" && !unless(listener)) listener.close();
  }

  async #open(place: Place, claim: Claim): Promise<void> {
    const { tenant, mux, stream } = claim;
    const listener = new ReverseListener(place, claim, this.#options);
    tenant.allowWhile(claim, listener.allowed);
    const rivals = this.#rivals(listener);
    // Only a client's own key may take over, or a passing outage would let another client steal its port.
    if (rivals.length > 0 && rivals.every(({ lease }) => lease.tenant === tenant)) {
      for (const rival of rivals) rival.contendedAt = this.#options.platform.clock.now();
      const alive = await Promise.all(rivals.map((rival) => this.#isAlive(rival)));
      // A drain lets go of what a session holds as it begins, so it would wait for whatever came later.
      if (mux.draining) stream.reset("shutting_down");
      if (stream.failure !== undefined) return;
      const vacated = this.#reservedFor(tenant, place);
      if (vacated) return this.#hold(vacated, claim);
      if (!alive.includes(true)) for (const rival of rivals) rival.close("held_by_other_client");
    }

    // The place is entered ahead of the bind, or two claims that come together would not see each other.
    const picksPort = place.kind === "reverse" && place.wanted.port === 0;
    if (!picksPort && !this.#enter(listener)) return claim.refuse("held_by_other_client");
    try {
      await this.#bind(listener);
      if (picksPort && !this.#enter(listener, listener.bound)) claim.refuse("held_by_other_client");
      if (mux.draining || listener.state === "closed") stream.reset("shutting_down");
      if (stream.failure === undefined) this.#hold(listener, claim);
    } finally {
      if (listener.state === "binding") listener.close();
    }
  }

  async #bind(listener: ReverseListener, bound?: Endpoint): Promise<void> {
    const { place, lease } = listener;
    if (place.kind === "reverse")
      await listener.bind(bound ?? place.wanted, place.udp ? this.#udpPortsOf(lease.tenant) : undefined);
  }

  #udpPortsOf(tenant: Tenant): UdpPorts {
    return entry(this.#udpPorts, tenant, () => new UdpPorts(this.#options.platform.clock, tenant.budget));
  }

  #hold(listener: ReverseListener, claim: Claim): void {
    this.#unlink(listener);
    if (claim.ticket) this.#bySecret.set(claim.ticket.secret, listener);
    entry(this.#byMux, claim.mux, () => new Set()).add(listener);
    listener.hold(claim);
  }

  /** With no ticket to wait for, any client of the same key may have it. */
  #reserve(listener: ReverseListener, ticket: Ticket | undefined, timeout: number): void {
    const { tenant, request } = listener.lease;
    this.#unlink(listener);
    listener.lease = { tenant, request, ticket };
    if (ticket) this.#bySecret.set(ticket.secret, listener);
    else
      entry(
        entry(this.#byKey, tenant, () => new Map()),
        idOf(listener.place),
        () => [],
      ).push(listener);
    listener.reserve(timeout);
  }

  #reservedFor(tenant: Tenant, place: Place): ReverseListener | undefined {
    return this.#byKey.get(tenant)?.get(idOf(place))?.[0];
  }

  #rivals({ place, lease }: ReverseListener, bound?: Endpoint): ReverseListener[] {
    const others = slotsOf(place, bound).flatMap((slot) => [...(this.#bySlot.get(slot) ?? [])]);
    return others.filter((other) => conflict(other.place, place, other.lease.tenant === lease.tenant));
  }

  /** False if a rival is in the way. */
  #enter(listener: ReverseListener, bound?: Endpoint): boolean {
    if (this.#rivals(listener, bound).length > 0) return false;
    for (const slot of slotsOf(listener.place, bound))
      entry(this.#bySlot, slot, () => new Set()).add(listener);
    this.#all.add(listener);
    return true;
  }

  /** Undoes what `#hold` or `#reserve` has noted. */
  #unlink(listener: ReverseListener): void {
    const { lease, place } = listener;
    if ("mux" in lease) this.#byMux.get((lease as Claim).mux)?.delete(listener);
    if (lease.ticket && this.#bySecret.get(lease.ticket.secret) === listener)
      this.#bySecret.delete(lease.ticket.secret);
    const reserved = this.#byKey.get(lease.tenant);
    const others = reserved?.get(idOf(place))?.filter((other) => other !== listener) ?? [];
    if (others.length > 0) reserved?.set(idOf(place), others);
    else reserved?.delete(idOf(place));
  }

  #forget(listener: ReverseListener): void {
    this.#unlink(listener);
    this.#all.delete(listener);
    for (const slot of slotsOf(listener.place, listener.bound)) {
      const listeners = this.#bySlot.get(slot);
      if (listeners?.delete(listener) && listeners.size === 0) this.#bySlot.delete(slot);
    }
  }

  /** A holder whose link is down gets the same time to come back, or a rival would win at every reconnect. */
  async #isAlive(listener: ReverseListener): Promise<boolean> {
    const { clock } = this.#options.platform;
    const askedAt = clock.now();
    listener.holder?.mux.session.ping();
    while (listener.state !== "closed" && clock.now() - askedAt < PROBE_TIMEOUT) {
      if ((listener.holder?.mux.session.heardAt ?? 0) > askedAt) return true;
      if (listener.state === "reserved" && listener.lease.ticket === undefined) break;
      await new Promise<void>((resolve) => clock.after(PROBE_STEP, resolve));
    }
    return false;
  }
}

function entry<Key, Value>(
  table: { get(key: Key): Value | undefined; set(key: Key, value: Value): unknown },
  key: Key,
  make: () => NoInfer<Value>,
): Value {
  const value = table.get(key) ?? make();
  table.set(key, value);
  return value;
}

function idOf(place: Place): string {
  return `${place.kind} ${nameOf(place)}`;
}

/** A ticket is good only for the request that it first came with, which the new key's rules have just allowed. */
function ticketFor(bytes: Buffer, place: Place): Ticket {
  const { secret, serial } = decodeTicket(bytes);
  return { secret: `${secret} ${idOf(place)}`, serial };
}

function serialOf({ ticket }: Lease): number {
  return ticket?.serial ?? 0;
}

function reasonFor(error: unknown): Reason {
  return error instanceof TunnelError && error.code === "ADDRESS_IN_USE" ? "address_in_use" : "listen_failed";
}
