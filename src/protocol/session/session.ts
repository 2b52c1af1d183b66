import { wipe } from "../../crypto/sodium.js";
import type { Timer } from "../clock.js";
import type { Origin } from "../endpoint.js";
import { asError, LinkError } from "../errors.js";
import { Feature } from "../handshake/hello.js";
import { LaneSet } from "../lanes/lane-set.js";
import type { Link } from "../link/link.js";
import { Carrier } from "./carrier.js";
import type { RecordLayer, SessionContext, SessionTerms } from "./context.js";
import { Ledger } from "./ledger.js";

/** Why a session ended. An `Error` is a protocol violation by the peer, or a fault of our own. */
export type SessionEnding = "closed" | "closed_by_peer" | "expired" | "unknown_to_peer" | "revoked" | Error;

/**
 * Events wait in a queue, so an observer is never called from inside another's call, and all see one order.
 * `onAttach` and `onDetach` alternate, and nothing follows `onEnd`. The session may have moved on by then.
 */
export interface SessionObserver {
  onAttach?(resumed: boolean): void;
  onDetach?(cause: Error): void;
  /** The link was in doubt, and has answered. */
  onProven?(): void;
  onEnd?(ending: SessionEnding): void;
}

/** A numbered sequence of chunks each way, carried by one link after another. */
export class Session {
  readonly context: SessionContext;
  readonly terms: SessionTerms;
  readonly coverRate: number;
  /** There is none if the peer does not know of lanes. */
  laneSet: LaneSet | undefined;
  /** Where the latest link came from. */
  origin: Origin | undefined;
  /** The reconnector or table that made the session. It hears of each event after the streams, and before observers. */
  owner: SessionObserver = {};

  #records!: RecordLayer;
  #ledger!: Ledger;
  readonly #observers: SessionObserver[] = [];
  /** The first is being told. */
  readonly #events: ((observer: SessionObserver) => void)[] = [];
  #state: "new" | "attached" | "detached" | "ended" = "new";
  #carrier: Carrier | undefined;
  #expiry: Timer | undefined;

  constructor(context: SessionContext, terms: SessionTerms) {
    this.context = context;
    this.terms = terms;
    this.coverRate = (terms.side === "server" ? context.limits : terms.peerLimits).coverRate;
  }

  /** Gives the session its layer of records, once and ahead of its first link. */
  carry(records: RecordLayer): void {
    const { context, terms } = this;
    this.#records = records;
    this.#ledger = new Ledger(records, context.budget, terms.chunkSize);
    if (terms.features & Feature.lanes) {
      const most = this.coverRate > 0 ? 0 : Math.min(context.limits.lanes, terms.peerLimits.lanes);
      this.laneSet = new LaneSet({ context, terms, records, most, onFault: (error) => this.end(error) });
    }
  }

  get state(): "new" | "attached" | "detached" | "ended" {
    return this.#state;
  }

  get received(): number {
    return this.#ledger.received;
  }

  /** The chunks that are kept for sending again, on all links. */
  get unacknowledged(): number {
    return this.#ledger.written - this.#ledger.acknowledged + (this.laneSet?.dealer.kept ?? 0);
  }

  get oldestParcel(): number {
    return this.laneSet?.oldestParcel ?? Number.POSITIVE_INFINITY;
  }

  /** How long the session outlives a link, in milliseconds: the lower of the two sides' limits. */
  get resumeTimeout(): number {
    return Math.min(this.context.limits.resumeTimeout, this.terms.peerLimits.resumeTimeout);
  }

  /** How many lanes are up. */
  get lanes(): number {
    return this.laneSet?.size ?? 0;
  }

  /** In milliseconds, while a link is attached. */
  get roundTrip(): number | undefined {
    return this.#carrier?.window.roundTrip;
  }

  /** When the peer was last heard, while a link is attached. */
  get heardAt(): number | undefined {
    return this.#carrier?.pulse.heardAt;
  }

  /** Whether a client has slept, and its link has not answered since. `onProven` or `onDetach` follows. */
  get inDoubt(): boolean {
    return this.#carrier?.pulse.inDoubt() ?? false;
  }

  observe(observer: SessionObserver): void {
    this.#observers.push(observer);
  }

  /** Drops the current link, if there is one, with its buffered input. After this, `received` stands still. */
  dropLink(cause: Error): void {
    this.#carrier?.link.close(cause);
  }

  /** Carries on over `link`, from the chunk after the last one that the peer says it has received. */
  attach(link: Link, peerReceived: number, roundTrip: number): void {
    const resumed = this.#state !== "new";
    this.#expiry?.cancel();
    this.#state = "attached";
    this.origin = link.origin;
    link.chargeTo(this.context.meter);

    const carrier: Carrier = new Carrier(link, peerReceived, roundTrip, {
      context: this.context,
      terms: this.terms,
      ledger: this.#ledger,
      records: this.#records,
      lanes: this.laneSet,
      coverRate: this.coverRate,
      onProven: () => this.#announce((observer) => observer.onProven?.()),
      onFinal: () => {
        this.#carrier = undefined;
        link.close(new LinkError("closed", "the peer ended the session"));
        this.end("closed_by_peer");
      },
      onFault: (error) => this.end(error),
      onClose: (cause) => {
        if (this.#carrier === carrier) this.#detach(cause);
      },
    });
    this.#carrier = carrier;
    this.laneSet?.attach(carrier);
    this.#announce((observer) => observer.onAttach?.(resumed));
    try {
      if (this.#carrier === carrier) this.#ledger.acknowledge(peerReceived);
    } catch (error) {
      this.end(asError(error));
    }
  }

  wake(): void {
    this.#carrier?.wake();
    this.laneSet?.wake();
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
    this.laneSet?.clear();
    this.#ledger.clear();
    wipe(this.terms.resumeSecret);
    this.#records.onEnd();
    this.#announce((observer) => observer.onEnd?.(ending));
  }

  #detach(cause: Error): void {
    const { clock } = this.context;
    const timeout = this.resumeTimeout;
    this.#carrier = undefined;
    this.#state = "detached";
    if (timeout > 0) this.#expiry = clock.after(timeout, () => this.end("expired"));
    this.laneSet?.detach();
    this.#records.onDetach();
    this.#announce((observer) => observer.onDetach?.(cause));
    if (timeout === 0) this.end("expired");
  }

  #announce(event: (observer: SessionObserver) => void): void {
    const events = this.#events;
    if (events.push(event) > 1) return;
    try {
      for (const next of events) for (const observer of [this.owner, ...this.#observers]) next(observer);
    } finally {
      events.length = 0;
    }
  }
}
