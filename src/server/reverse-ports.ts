import { TunnelError } from "../errors.js";
import { formatAddress, originOf } from "../net/address.js";
import { collide } from "../net/ip.js";
import type { Listener } from "../net/listen.js";
import { UdpPorts } from "../net/udp/ports.js";
import type { Endpoint, Origin } from "../protocol/endpoint.js";
import type { Multiplexer } from "../protocol/streams/multiplexer.js";
import type { Reason } from "../protocol/streams/reasons.js";
import type { Request } from "../protocol/streams/request.js";
import type { Stream } from "../protocol/streams/stream.js";
import { decodeTicket, type Ticket } from "../protocol/streams/ticket.js";
import { describeListener, withProtocol } from "../role/describe.js";
import { Flows } from "../role/flows.js";
import { reverseAddress } from "./access.js";
import { shadow } from "./overlap.js";
import type { Call, Condition, Tenant } from "./tenant.js";

/** How long the holder of a port has to show that it is alive, in milliseconds. */
const PROBE_TIMEOUT = 2500;
const PROBE_STEP = 50;

/** A client's request for a port. */
interface Claim extends Call {
  /** Port 0 leaves the number to us. */
  wanted: Endpoint;
  udp: boolean;
  /** A claim that shows the same secret, under any key, comes from the same client. */
  ticket: Ticket | undefined;
}

interface Port {
  holder: Claim;
  /** There is none while the port is being bound. */
  listener?: Listener;
  /** Those that the holder carries, if it is a UDP port. */
  flows: Flows;
}

/** The ports that clients hold on this server. A port lives as long as the stream that holds it. */
export class ReversePorts {
  readonly #byNumber = new Map<string, Set<Port>>();
  readonly #bySecret = new Map<string, Port>();
  /** A key's UDP ports share one bound on flows. */
  readonly #udpPorts = new WeakMap<Tenant, UdpPorts>();

  serve(call: Call, request: Extract<Request, { kind: "listen" }>): void {
    const { tenant } = call;
    const udp = request.udp === true;
    const wanted = reverseAddress(tenant.policy.allowReverse, request.endpoint, udp);
    if (wanted === undefined) {
      call.refuse("reverse_not_allowed");
      return;
    }
    const tickets = (request.tickets ?? []).map((ticket) => ticketFor(ticket, wanted, udp));
    const claim: Claim = { ...call, wanted, udp, ticket: tickets[0] };
    tenant.allowWhile(call, allows(claim));

    const [own] = tickets.flatMap(({ secret }) => this.#bySecret.get(secret) ?? []);
    if (own === undefined) this.#open(claim).catch((error: unknown) => call.refuse(reasonFor(error)));
    else if (serialOf(claim) > serialOf(own.holder)) this.#handOver(own, claim);
    else call.refuse("shutting_down");
  }

  /** A session that drains can carry no new connection, so it gives its ports up. */
  releaseAll(mux: Multiplexer): void {
    for (const ports of this.#byNumber.values()) {
      for (const { holder } of ports) if (holder.mux === mux) holder.stream.reset("shutting_down");
    }
  }

  async #open(claim: Claim): Promise<void> {
    const { tenant, mux, stream, wanted, udp } = claim;
    const rivals = this.#rivals(claim, wanted.port);
    // Only a client's own key may take over, or a passing outage would let another client steal its port.
    if (rivals.length > 0 && rivals.every((rival) => rival.tenant === tenant)) {
      if (!(await Promise.all(rivals.map(isAlive))).includes(true) && stream.failure === undefined) {
        for (const rival of rivals) rival.stream.reset("held_by_other_client");
      }
    }
    if (stream.failure !== undefined) return;

    // The number is entered ahead of the bind, or two claims that come together would not see each other.
    const port: Port = { holder: claim, flows: new Flows() };
    if (wanted.port !== 0 && !this.#enter(port, wanted.port)) return claim.refuse("held_by_other_client");
    try {
      port.listener = await (udp ? this.#listenForFlows(port) : listenForConnections(port));
    } catch (error) {
      this.#leave(port, wanted.port);
      throw error;
    }
    const bound = port.listener.address as Endpoint;
    if (wanted.port === 0 && !this.#enter(port, bound.port)) claim.refuse("held_by_other_client");
    if (mux.draining) stream.reset("shutting_down");
    tenant.account.log("info", describeListener(bound, udp), "reverse port open");
    this.#hold(port);
  }

  #listenForFlows(port: Port): Promise<Listener> {
    const { platform, tenant, wanted } = port.holder;
    const udpPorts = this.#udpPorts.get(tenant) ?? new UdpPorts(platform.clock);
    this.#udpPorts.set(tenant, udpPorts);
    return udpPorts.listen(wanted, "--reverse", {
      maxStreams: () => port.holder.tenant.account.maxStreams(port.holder.mux),
      open(origin, done): void {
        const stream = passOn(port.holder, origin);
        if (typeof stream !== "string") port.flows.add(stream);
        done(stream);
      },
    });
  }

  /** The socket stays open, so no caller finds the port closed. */
  #handOver(port: Port, claim: Claim): void {
    const former = port.holder;
    const fields = describeListener((port.listener as Listener).address, claim.udp);
    this.#forgetTicket(port);
    port.holder = claim;
    former.stream.reset("shutting_down");
    port.flows.reset();
    claim.tenant.account.log("info", { ...fields, was: former.tenant.account.name }, "reverse port moved");
    this.#hold(port);
  }

  #hold(port: Port): void {
    const { holder } = port;
    const { tenant, stream, ticket, udp } = holder;
    const listener = port.listener as Listener;
    const bound = listener.address as Endpoint;
    if (ticket !== undefined) this.#bySecret.set(ticket.secret, port);
    stream.reply(bound);
    // The stream carries no data. As its sink, we learn of a reset at once, even while the link is down.
    stream.attach({
      deliver: () => {
        stream.reset();
        return true;
      },
      end: () => stream.reset(),
      resume: () => {},
      reset: () => {
        if (port.holder !== holder) return;
        listener.close();
        this.#leave(port, bound.port);
        this.#forgetTicket(port);
        tenant.account.log("info", describeListener(bound, udp), "reverse port closed");
      },
    });
  }

  /** A key may hold a number on several hosts, but may not hold it where it would get another key's callers. */
  #rivals({ tenant, wanted, udp }: Claim, number: number): Claim[] {
    const holders = [...(this.#byNumber.get(numberKey(number, udp)) ?? [])].map((port) => port.holder);
    return holders.filter((other) =>
      (other.tenant === tenant ? collide : shadow)(other.wanted.host, wanted.host),
    );
  }

  /** False if a rival is in the way. */
  #enter(port: Port, number: number): boolean {
    if (this.#rivals(port.holder, number).length > 0) return false;
    const key = numberKey(number, port.holder.udp);
    this.#byNumber.set(key, (this.#byNumber.get(key) ?? new Set<Port>()).add(port));
    return true;
  }

  #leave(port: Port, number: number): void {
    const key = numberKey(number, port.holder.udp);
    const ports = this.#byNumber.get(key);
    if (ports?.delete(port) && ports.size === 0) this.#byNumber.delete(key);
  }

  #forgetTicket(port: Port): void {
    const { ticket } = port.holder;
    if (ticket !== undefined && this.#bySecret.get(ticket.secret) === port)
      this.#bySecret.delete(ticket.secret);
  }
}

function numberKey(number: number, udp: boolean): string {
  return withProtocol(String(number), udp);
}

/** A ticket is good only for the request that it first came with, which the new key's rules have just allowed. */
function ticketFor(bytes: Buffer, wanted: Endpoint, udp: boolean): Ticket {
  const { secret, serial } = decodeTicket(bytes);
  return { secret: `${secret} ${withProtocol(formatAddress(wanted), udp)}`, serial };
}

function serialOf({ ticket }: Claim): number {
  return ticket?.serial ?? 0;
}

function reasonFor(error: unknown): Reason {
  return error instanceof TunnelError && error.code === "ADDRESS_IN_USE" ? "address_in_use" : "listen_failed";
}

function allows({ wanted, udp }: Claim): Condition {
  return (policy) => reverseAddress(policy.allowReverse, wanted, udp) !== undefined || "reverse_not_allowed";
}

function listenForConnections(port: Port): Promise<Listener> {
  const { platform, wanted } = port.holder;
  return platform.listen(wanted, "--reverse", (socket) => {
    const stream = passOn(port.holder, originOf(socket));
    if (typeof stream === "string") platform.reset(socket);
    else platform.splice(socket, stream);
  });
}

/** Opens the stream for a caller. */
function passOn(holder: Claim, origin: Origin): Stream | Reason {
  const { tenant, mux } = holder;
  const subject = { from: formatAddress(origin.source), target: holder.subject.target };
  const stream = tenant.account.open(mux, { kind: "accepted", listener: holder.stream.id, origin }, subject);
  if (typeof stream !== "string") tenant.allowWhile({ stream, subject }, allows(holder));
  return stream;
}

/** A holder whose link is down gets the same time to come back, or a rival would win at every reconnect. */
async function isAlive({ platform: { clock }, mux: { session }, stream }: Claim): Promise<boolean> {
  const askedAt = clock.now();
  session.ping();
  while (stream.failure === undefined && clock.now() - askedAt < PROBE_TIMEOUT) {
    if ((session.heardAt ?? 0) > askedAt) return true;
    await new Promise<void>((resolve) => clock.after(PROBE_STEP, resolve));
  }
  return false;
}
