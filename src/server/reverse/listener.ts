import type { Condition } from "../../access/access-control.js";
import { formatAddress, originOf } from "../../net/address.js";
import type { Listener } from "../../net/listen.js";
import type { UdpPorts } from "../../net/udp/ports.js";
import type { Timer } from "../../protocol/clock.js";
import type { Endpoint, Origin } from "../../protocol/endpoint.js";
import type { Reason } from "../../protocol/streams/reasons.js";
import type { ListenRequest, Scheme } from "../../protocol/streams/request.js";
import type { Stream } from "../../protocol/streams/stream.js";
import type { Ticket } from "../../protocol/streams/ticket.js";
import { describeRequest } from "../../role/describe.js";
import { Flows } from "../../role/flows.js";
import type { Platform } from "../../role/platform.js";
import { dataless } from "../../role/sinks.js";
import type { ServerSettings } from "../settings.js";
import type { Call, Tenant } from "../tenant.js";
import { nameOf, type Place, placeFor } from "./place.js";

/** Callers that may wait while a listener is reserved. More are refused. */
const MAX_WAITING = 4096;

/** Whose a listener is, and on what terms. */
export interface Lease {
  tenant: Tenant;
  request: ListenRequest;
  /** A claim that shows the same secret, under any key, comes from the same client. */
  ticket: Ticket | undefined;
}

/** A client's request for a place. */
export type Claim = Call & Lease;

export interface Caller {
  origin: Origin;
  scheme?: Scheme;
  /** Called once, perhaps at once. A refusal has been reported by then. */
  done(result: Stream | Reason): void;
  /** The stream is about to be reset, since the holder has not answered in time. */
  onOverdue?(): void;
}

export interface ListenerOptions {
  platform: Platform;
  settings(): ServerSettings;
  onClose(listener: ReverseListener): void;
}

/**
 * A port, site or service that a client holds on this server.
 *
 * ```
 * binding ─▶ held ◀─▶ reserved     reserved: kept for a successor or a new session, while callers wait
 *    └─────────┴─▶ closed ◀─┘
 * ```
 */
export class ReverseListener {
  readonly place: Place;
  lease: Lease;
  /** The stream that holds it. */
  holder: Claim | undefined;
  /** When another client of its key last asked for it in vain. */
  contendedAt = Number.NEGATIVE_INFINITY;

  readonly #options: ListenerOptions;
  readonly #flows = new Flows();
  /** Each with its deadline. */
  readonly #waiting = new Map<Caller, Timer>();
  #state: "binding" | "held" | "reserved" | "closed" = "binding";
  #socket: Listener | undefined;
  #expiry: Timer | undefined;

  constructor(place: Place, lease: Lease, options: ListenerOptions) {
    this.place = place;
    this.lease = lease;
    this.#options = options;
  }

  get state(): "binding" | "held" | "reserved" | "closed" {
    return this.#state;
  }

  /** Only a port has one. */
  get bound(): Endpoint | undefined {
    return this.#socket?.address as Endpoint | undefined;
  }

  /** Whether the policy of its key still gives it. */
  readonly allowed: Condition = (policy) => {
    const place = placeFor(this.lease.request, policy, this.#options.settings());
    return typeof place === "string" ? place : true;
  };

  async bind(address: Endpoint, udpPorts: UdpPorts | undefined): Promise<void> {
    const { platform, settings } = this.#options;
    this.#socket = await (udpPorts
      ? udpPorts.listen(address, "--reverse", {
          timeout: () => settings().udpTimeout,
          maxStreams: () => this.holder?.tenant.account.maxStreams(this.holder.mux) ?? settings().maxStreams,
          open: (origin, done) => this.admit({ origin, done }),
        })
      : platform.listen(address, "--reverse", (socket) =>
          this.admit({
            origin: originOf(socket),
            done: (stream) =>
              typeof stream === "string" ? platform.reset(socket) : platform.splice(socket, stream),
          }),
        ));
    if (this.#state === "closed") this.#socket.close();
  }

  /** A port's socket stays open from one holder to the next, so no caller finds it closed. */
  hold(claim: Claim): void {
    const { stream, tenant } = claim;
    const was = this.#state === "binding" ? undefined : this.lease.tenant.account.name;
    this.#release();
    this.#state = "held";
    this.lease = this.holder = claim;
    this.#log(was === undefined ? "open" : "moved", { was });
    tenant.allowWhile(claim, this.allowed);
    stream.reply(this.bound ?? { host: "", port: 0 });
    // As the stream's sink, we learn of a reset at once, even while the link is down.
    stream.attach(
      dataless(stream, { end: () => stream.reset(), reset: () => this.holder === claim && this.close() }),
    );
    for (const caller of this.#takeWaiting()) this.admit(caller);
  }

  /** Lets the holder go, and closes unless a claim comes within `timeout` milliseconds. */
  reserve(timeout: number): void {
    this.#release();
    this.#state = "reserved";
    this.#expiry = this.#options.platform.clock.after(timeout, () => this.close());
  }

  close(reason: Reason = "shutting_down"): void {
    if (this.#state === "closed") return;
    if (this.#state !== "binding") this.#log("closed", {});
    this.#state = "closed";
    this.#release(reason);
    this.#socket?.close();
    this.#options.onClose(this);
    for (const caller of this.#takeWaiting()) caller.done("holder_away");
  }

  /** Opens a stream to the holder. However silent or absent that is, the caller waits for `--connect-timeout` at most. */
  admit(caller: Caller): void {
    const { platform, settings } = this.#options;
    const { holder } = this;
    const { origin, scheme } = caller;
    const { tenant, request } = this.lease;
    const subject = { from: formatAddress(origin.source), target: describeRequest(request) };
    const afterTimeout = (task: () => void): Timer => platform.clock.after(settings().connectTimeout, task);
    if (holder === undefined) {
      const giveUp = (): void => {
        this.#waiting.delete(caller);
        tenant.account.report("holder_away", subject);
        caller.done("holder_away");
      };
      if (this.#state === "closed" || this.#waiting.size >= MAX_WAITING) giveUp();
      else this.#waiting.set(caller, afterTimeout(giveUp));
      return;
    }

    const accepted = { kind: "accepted", listener: holder.stream.id, origin, scheme } as const;
    const stream = tenant.account.open(holder.mux, accepted, subject);
    if (typeof stream !== "string") {
      const refuse = (reason: Reason): void => tenant.account.refuse(stream, reason, subject);
      const deadline = afterTimeout(() => {
        if (stream.openAcknowledged || stream.failure) return;
        caller.onOverdue?.();
        refuse("holder_away");
      });
      stream.whenClosed(deadline.cancel);
      tenant.allowWhile({ stream, refuse }, this.allowed);
      if (this.place.kind === "reverse" && this.place.udp) this.#flows.add(stream);
    }
    caller.done(stream);
  }

  #release(reason: Reason = "shutting_down"): void {
    const { holder } = this;
    this.holder = undefined;
    this.#expiry?.cancel();
    holder?.stream.reset(reason);
    this.#flows.reset();
  }

  #takeWaiting(): Caller[] {
    const callers = [...this.#waiting.keys()];
    for (const deadline of this.#waiting.values()) deadline.cancel();
    this.#waiting.clear();
    return callers;
  }

  #log(event: string, fields: object): void {
    const { place, bound } = this;
    const message = `${place.kind === "reverse" ? "reverse port" : place.kind} ${event}`;
    this.lease.tenant.account.log(
      "info",
      { address: nameOf(place, bound), port: bound?.port, ...fields },
      message,
    );
  }
}
