import { ProtocolError } from "../errors.js";
import type { Link, LinkHandler } from "../link/link.js";
import { chunkAcknowledgement, chunkFlags, Flag, hasRecords, stampChunk } from "./chunk.js";
import type { LinkOwner } from "./context.js";
import type { LaneChunk } from "./retransmit-buffer.js";

/** What a lane needs from its set. */
export interface LaneHost {
  onPieces(chunk: Buffer): void;
  readReport(chunk: Buffer): void;
  onCount(lane: Lane, count: number): void;
  onReportWanted(lane: Lane): void;
  onWritable(): void;
  onClose(lane: Lane): void;
}

/** An extra link of a session, with chunk numbers of its own. It carries pieces and reports, and nothing else. */
export class Lane implements LinkHandler {
  readonly number: number;
  readonly link: Link;
  /** Sent and not acknowledged, oldest first. The lanes' window bounds it. */
  readonly inFlight: LaneChunk[] = [];
  received = 0;
  /** When the oldest chunk's wait began: as it was sent, or as the one before it was acknowledged. */
  waitingSince = 0;

  readonly #session: LinkOwner;
  readonly #host: LaneHost;
  #acknowledged = 0;
  /** The latest chunk that asked for an acknowledgement. */
  #requested = 0;
  #highest = 0;
  /** The lowest number among chunks that came from a closed lane, and our count at the last of them. */
  #resent = { lowest: 0, until: 0 };

  constructor(session: LinkOwner, host: LaneHost, number: number, link: Link) {
    this.number = number;
    this.link = link;
    this.#session = session;
    this.#host = host;
    link.handler = this;
  }

  /** Whether an acknowledgement has been asked for, and has not come. */
  get expectsAnswer(): boolean {
    return this.#requested > this.#acknowledged;
  }

  /** No chunk in flight has a lower number. New chunks' numbers rise, so only those sent again are out of order. */
  get oldest(): number {
    const first = this.inFlight[0]?.number ?? Number.POSITIVE_INFINITY;
    return this.#resent.until > this.#acknowledged ? Math.min(first, this.#resent.lowest) : first;
  }

  send(next: LaneChunk, ackNow: boolean, now: number): void {
    if (next.number < this.#highest) {
      const until = this.#acknowledged + this.inFlight.length + 1;
      this.#resent = { lowest: Math.min(this.oldest, next.number), until };
    }
    this.#highest = Math.max(this.#highest, next.number);
    if (this.inFlight.push(next) === 1) this.waitingSince = now;
    if (ackNow) this.#requested = this.#acknowledged + this.inFlight.length;
    this.seal(next.chunk, ackNow ? Flag.ackNow : 0);
  }

  seal(chunk: Buffer, flags: number): void {
    stampChunk(chunk, flags, this.received);
    this.link.seal(chunk);
  }

  /** Gives up the chunks that `count` covers. Counts come by several links, so one may be stale. */
  acknowledge(count: number): LaneChunk[] {
    const fresh = count - this.#acknowledged;
    if (fresh > this.inFlight.length) throw new ProtocolError("an impossible acknowledgement");
    this.#acknowledged = Math.max(count, this.#acknowledged);
    return this.inFlight.splice(0, fresh);
  }

  onChunk(chunk: Buffer, final: boolean): void {
    const host = this.#host;
    const flags = chunkFlags(chunk, true);
    if (final || flags & (Flag.ping | Flag.pong)) throw new ProtocolError("a lane was used as a main link");
    const count = chunkAcknowledgement(chunk);
    if (flags & Flag.report) host.readReport(chunk);
    if (count > this.#acknowledged) host.onCount(this, count);
    if (hasRecords(chunk)) {
      this.received++;
      host.onPieces(chunk);
    }
    if (flags & Flag.ackNow) host.onReportWanted(this);
  }

  onRead(): void {
    this.#session.records.onRead();
  }

  onWritable(): void {
    this.#host.onWritable();
  }

  onFault(error: Error): void {
    this.#session.end(error);
  }

  onClose(): void {
    this.#host.onClose(this);
  }
}
