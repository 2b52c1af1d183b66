import { wipe } from "../../crypto/sodium.js";
import type { Clock, Timer } from "../clock.js";
import type { Origin } from "../endpoint.js";
import { asError, LinkError } from "../errors.js";
import type { Limits } from "../link/greeting.js";
import type { Link, WireMeter } from "../link/link.js";
import type { Budget } from "../memory/budget.js";
import { Carrier } from "./carrier.js";
import { Ledger, type RecordLayer } from "./ledger.js";

export interface Meter extends WireMeter {
  payloadSent: number;
  payloadReceived: number;
}

/** What a side brings to each of its sessions. */
export interface SessionContext {
  clock: Clock;
  budget: Budget;
  meter: Meter;
  heartbeat: number;
  limits: Limits;
}

/** What a session's first link settled. */
export interface SessionTerms {
  side: "client" | "server";
  id: Buffer;
  resumeSecret: Buffer;
  chunkSize: number;
  peerLimits: Limits;
}

/** Why a session ended. An `Error` is a protocol violation by the peer, or a fault of our own. */
export type SessionEnding = "closed" | "closed_by_peer" | "expired" | "unknown_to_peer" | "revoked" | Error;

export interface SessionObserver {
  onAttach?(resumed: boolean): void;
  onDetach?(cause: Error): void;
  onEnd?(ending: SessionEnding): void;
}

/** A numbered sequence of chunks each way, carried by one link after another. */
export class Session {
  readonly context: SessionContext;
  readonly terms: SessionTerms;
  readonly coverRate: number;
  /** Where the latest link came from. */
  origin: Origin | undefined;

  readonly #records: RecordLayer;
  readonly #ledger: Ledger;
  readonly #observers: SessionObserver[] = [];
  #state: "new" | "attached" | "detached" | "ended" = "new";
  #carrier: Carrier | undefined;
  #expiry: Timer | undefined;

  constructor(context: SessionContext, terms: SessionTerms, records: RecordLayer) {
    this.context = context;
    this.terms = terms;
    this.coverRate = (terms.side === "server" ? context.limits : terms.peerLimits).coverRate;
    this.#records = records;
    this.#ledger = new Ledger(records, context.budget, terms.chunkSize);
  }

  get state(): "new" | "attached" | "detached" | "ended" {
    return this.#state;
  }

  get received(): number {
    return this.#ledger.received;
  }

  get allAcknowledged(): boolean {
    return this.#ledger.acknowledged === this.#ledger.written;
  }

  /** In milliseconds, while a link is attached. */
  get roundTrip(): number | undefined {
    return this.#carrier?.roundTrip;
  }

  /** When the peer was last heard, while a link is attached. */
  get heardAt(): number | undefined {
    return this.#carrier?.heardAt;
  }

  observe(observer: SessionObserver): void {
    this.#observers.push(observer);
  }

  /** Drops the current link, if there is one, with its buffered input. After this, `received` stands still. */
  dropLink(cause: Error): void {
    const carrier = this.#carrier;
    this.#carrier = undefined;
    carrier?.link.close(cause);
  }

  /** Carries on over `link`, from the chunk after the last one that the peer says it has received. */
  attach(link: Link, peerReceived: number, roundTrip: number): void {
    const { clock, budget, meter, heartbeat } = this.context;
    const resumed = this.#state !== "new";
    this.#expiry?.cancel();
    this.#state = "attached";
    this.origin = link.origin;
    meter.wireSent += link.meter.wireSent;
    meter.wireReceived += link.meter.wireReceived;
    link.meter = meter;

    const carrier: Carrier = new Carrier(link, peerReceived, roundTrip, {
      clock,
      budget,
      heartbeat,
      ledger: this.#ledger,
      records: this.#records,
      chunkSize: this.terms.chunkSize,
      coverRate: this.coverRate,
      impatient: this.terms.side === "client",
      onFinal: () => {
        this.dropLink(new LinkError("closed", "the peer ended the session"));
        this.end("closed_by_peer");
      },
      onFault: (error) => this.end(error),
      onClose: (cause) => {
        if (this.#carrier === carrier) this.#detach(cause);
      },
    });
    this.#carrier = carrier;
    for (const observer of this.#observers) observer.onAttach?.(resumed);
    try {
      this.#ledger.acknowledge(peerReceived);
    } catch (error) {
      this.end(asError(error));
    }
  }

  wake(): void {
    this.#carrier?.wake();
  }

  ping(): void {
    this.#carrier?.ping();
  }

  /** The one way out. Unfinished streams are reset, here and, if a link is attached, at the peer. */
  end(ending: SessionEnding): void {
    if (this.#state === "ended") return;
    this.#state = "ended";
    this.#expiry?.cancel();
    const carrier = this.#carrier;
    this.#carrier = undefined;
    carrier?.sendFinal(new LinkError("closed", "the session ended"));
    this.#ledger.clear();
    wipe(this.terms.resumeSecret);
    for (const observer of this.#observers) observer.onEnd?.(ending);
  }

  #detach(cause: Error): void {
    const { clock, limits } = this.context;
    const timeout = Math.min(limits.resumeTimeout, this.terms.peerLimits.resumeTimeout);
    this.#carrier = undefined;
    this.#state = "detached";
    if (timeout > 0) this.#expiry = clock.after(timeout, () => this.end("expired"));
    for (const observer of this.#observers) observer.onDetach?.(cause);
    if (timeout === 0) this.end("expired");
  }
}
