import { ProtocolError } from "../errors.js";
import type { Link, LinkHandler } from "../link/link.js";
import {
  CHUNK_HEADER_BYTES,
  chunkAcknowledgement,
  chunkFlags,
  Flag,
  recordsEnd,
  stampChunk,
} from "../session/chunk.js";

/** A chunk of pieces. It makes sense on any link of the session, so it can go again on another. */
export interface Parcel {
  chunk: Buffer;
  /** From 1, as parcels are made. Each stream's offsets rise with it. */
  number: number;
}

/** What a lane needs from its set. */
export interface LaneHost {
  onPieces(chunk: Buffer, start: number, end: number): void;
  readReport(chunk: Buffer): void;
  onCount(lane: Lane, count: number): void;
  onReportWanted(lane: Lane): void;
  onRead(): void;
  wake(): void;
  onFault(error: Error): void;
  onClose(lane: Lane): void;
}

/** An extra link of a session, with chunk numbers of its own. It carries pieces and reports, and nothing else. */
export class Lane implements LinkHandler {
  readonly number: number;
  readonly link: Link;
  /** Sent and not acknowledged, oldest first. The lanes' window bounds it. */
  readonly parcels: Parcel[] = [];
  received = 0;
  /** When the oldest parcel's wait began: as it was sent, or as the one before it was acknowledged. */
  waitingSince = 0;

  readonly #host: LaneHost;
  #acknowledged = 0;
  /** The latest chunk that asked for an acknowledgement. */
  #requested = 0;

  constructor(number: number, link: Link, host: LaneHost) {
    this.number = number;
    this.link = link;
    this.#host = host;
    link.handler = this;
  }

  /** Whether an acknowledgement has been asked for, and has not come. */
  get expectsAnswer(): boolean {
    return this.#requested > this.#acknowledged;
  }

  send(parcel: Parcel, ackNow: boolean, now: number): void {
    if (this.parcels.push(parcel) === 1) this.waitingSince = now;
    if (ackNow) this.#requested = this.#acknowledged + this.parcels.length;
    this.seal(parcel.chunk, ackNow ? Flag.ackNow : 0);
  }

  seal(chunk: Buffer, flags: number): void {
    stampChunk(chunk, flags, this.received);
    this.link.seal(chunk);
  }

  /** Gives up the parcels that `count` covers. Counts come by several links, so one may be stale. */
  acknowledge(count: number): Parcel[] {
    const fresh = count - this.#acknowledged;
    if (fresh > this.parcels.length) throw new ProtocolError("an impossible acknowledgement");
    this.#acknowledged = Math.max(count, this.#acknowledged);
    return this.parcels.splice(0, fresh);
  }

  onChunk(chunk: Buffer, final: boolean): void {
    const host = this.#host;
    const flags = chunkFlags(chunk, true);
    if (final || flags & (Flag.ping | Flag.pong)) throw new ProtocolError("a lane was used as a main link");
    const count = chunkAcknowledgement(chunk);
    const end = recordsEnd(chunk);
    if (flags & Flag.report) host.readReport(chunk);
    if (count > this.#acknowledged) host.onCount(this, count);
    if (end > CHUNK_HEADER_BYTES) {
      this.received++;
      host.onPieces(chunk, CHUNK_HEADER_BYTES, end);
    }
    if (flags & Flag.ackNow) host.onReportWanted(this);
  }

  onRead(): void {
    this.#host.onRead();
  }

  onWritable(): void {
    this.#host.wake();
  }

  onFault(error: Error): void {
    this.#host.onFault(error);
  }

  onClose(): void {
    this.#host.onClose(this);
  }
}
