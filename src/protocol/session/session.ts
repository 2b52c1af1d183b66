import { wipe } from "../../crypto/sodium.js";
import type { Timer } from "../clock.js";
import type { Origin } from "../endpoint.js";
import { asError, LinkError, ProtocolError } from "../errors.js";
import { COUNT_BYTES } from "../fields.js";
import type { SessionTerms } from "../handshake/greeting.js";
import { Feature } from "../handshake/hello.js";
import type { Link } from "../link/link.js";
import { CHUNK_HEADER_BYTES, recordsEnd } from "./chunk.js";
import type { LinkOwner, RecordLayer, SessionContext } from "./context.js";
import { EventQueue } from "./event-queue.js";
import type { LaneSet } from "./lane-set.js";
import { ID_OFFSET, LENGTH_OFFSET, RECORD_HEADER_BYTES, RecordType } from "./records.js";
import { Sender } from "./sender.js";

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
  /** An answer on the link is late, or the link has spoken again. */
  onOverdue?(overdue: boolean): void;
  onEnd?(ending: SessionEnding): void;
}

/** A numbered sequence of chunks each way, carried by one link after another. */
export class Session implements LinkOwner {
  readonly context: SessionContext;
  readonly terms: SessionTerms;
  readonly coverRate: number;
  readonly knowsLanes: boolean;
  readonly events: EventQueue = new EventQueue();
  readonly sender: Sender;
  /** The multiplexer, which sets this as it is made, ahead of the first link. */
  records!: RecordLayer;
  received = 0;
  /** False once the peer has said that it will take no resume. */
  peerResumes = true;
  /** Where the latest link came from. */
  origin: Origin | undefined;
  /** The reconnector or table that made the session. It hears of each event after the streams, and before observers. */
  owner: SessionObserver = {};

  readonly #observers: SessionObserver[] = [];
  #state: "new" | "attached" | "detached" | "ended" = "new";
  #expiry: Timer | undefined;
  #lastHeardAt: number | undefined;

  constructor(context: SessionContext, terms: SessionTerms) {
    this.context = context;
    this.terms = terms;
    this.coverRate = (terms.side === "server" ? context.limits : terms.peerLimits).coverRate;
    this.knowsLanes = (terms.features & Feature.lanes) !== 0;
    this.sender = new Sender(this);
  }

  get state(): "new" | "attached" | "detached" | "ended" {
    return this.#state;
  }

  /** The chunks that are kept for sending again, on all links. */
  get unacknowledged(): number {
    const { onMain, onLanes, requeued } = this.sender.buffer;
    return onMain + onLanes + requeued.length;
  }

  /** How long the session outlives a link, in milliseconds: the lower of the two sides' limits. */
  get resumeTimeout(): number {
    return Math.min(this.context.limits.resumeTimeout, this.terms.peerLimits.resumeTimeout);
  }

  /** The main link, while one is attached. */
  get link(): Link | undefined {
    return this.sender.main?.link;
  }

  get laneSet(): LaneSet {
    return this.sender.lanes;
  }

  /** How many lanes are up. */
  get lanes(): number {
    return this.laneSet.size;
  }

  /** In milliseconds, while a link is attached. */
  get roundTrip(): number | undefined {
    return this.sender.main?.path.window.roundTrip;
  }

  /** When the peer was last heard, on this link or the one before. */
  get heardAt(): number | undefined {
    return this.sender.main?.liveness.heardAt ?? this.#lastHeardAt;
  }

  /** Whether a client has slept, and its link has not answered since. `onProven` or `onDetach` follows. */
  get inDoubt(): boolean {
    return this.sender.main?.liveness.inDoubt ?? false;
  }

  observe(observer: SessionObserver): void {
    this.#observers.push(observer);
  }

  /** Drops the current link, if there is one, with its buffered input. After this, `received` stands still. */
  dropLink(cause: Error): void {
    this.sender.main?.link.close(cause);
  }

  /** Carries on over `link`, from the chunk after the last one that the peer says it has received. */
  attach(link: Link, peerReceived: number, roundTrip: number): void {
    const resumed = this.#state !== "new";
    this.#expiry?.cancel();
    this.#state = "attached";
    this.origin = link.origin;
    link.chargeTo(this.context.meter);
    this.sender.attach(link, peerReceived, roundTrip);
    this.#announce((observer) => observer.onAttach?.(resumed));
    try {
      if (!link.closed) this.sender.onAcknowledged(peerReceived);
    } catch (error) {
      this.end(asError(error));
    }
  }

  /** A link in doubt is asked within half a second anyway. This asks it now. */
  ping(): void {
    this.sender.main?.liveness.noteSleep();
    this.sender.main?.ping();
  }

  /** The one way out. Unfinished streams are reset, here and, if a link is attached, at the peer. */
  end(ending: SessionEnding): void {
    if (this.#state === "ended") return;
    this.#state = "ended";
    this.#expiry?.cancel();
    if (ending === "closed_by_peer") this.dropLink(new LinkError("closed", "the peer ended the session"));
    else this.sender.main?.sendFinal();
    this.sender.detach();
    this.sender.buffer.clear();
    wipe(this.terms.resumeSecret);
    this.records.onEnd();
    this.#announce((observer) => observer.onEnd?.(ending));
  }

  // What the links report.

  receive(chunk: Buffer, onLane: boolean): void {
    const limit = recordsEnd(chunk);
    const lastType = this.knowsLanes ? RecordType.closeLane : RecordType.drain;
    if (!onLane) this.received++;
    for (let offset = CHUNK_HEADER_BYTES; offset < limit && this.#state !== "ended"; ) {
      const start = offset + RECORD_HEADER_BYTES;
      if (start > limit) throw new ProtocolError("a record's header is cut short");
      const end = start + chunk.readUInt16BE(offset + LENGTH_OFFSET);
      if (end > limit) throw new ProtocolError("a record's body is cut short");
      const type = chunk[offset] as number;
      if (onLane && type !== RecordType.piece) throw new ProtocolError("a lane was used as a main link");
      if (type < RecordType.open || type > lastType) throw new ProtocolError("a record of an unknown type");
      if (type >= RecordType.wantLanes) this.laneSet.onRecord(type, chunk.subarray(start, end));
      else this.records.onRecord(type, chunk.readUIntBE(offset + ID_OFFSET, COUNT_BYTES), chunk, start, end);
      this.events.run();
      offset = end;
    }
  }

  onProven(): void {
    this.#announce((observer) => observer.onProven?.());
  }

  onOverdue(overdue: boolean): void {
    this.#announce((observer) => observer.onOverdue?.(overdue));
  }

  onLinkClosed(cause: Error): void {
    if (this.#state === "ended") return;
    const timeout = this.peerResumes ? this.resumeTimeout : 0;
    this.#lastHeardAt = this.heardAt;
    this.#state = "detached";
    if (timeout > 0) this.#expiry = this.context.clock.after(timeout, () => this.end("expired"));
    this.sender.detach();
    this.records.onDetach();
    this.#announce((observer) => observer.onDetach?.(cause));
    if (timeout === 0) this.end(this.peerResumes ? "expired" : "closed_by_peer");
  }

  #announce(event: (observer: SessionObserver) => void): void {
    this.events.push(() => [this.owner, ...this.#observers].forEach(event));
    this.events.run();
  }
}
