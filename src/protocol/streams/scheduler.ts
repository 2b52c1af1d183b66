import { BRIEF_BYTES, type RateLimit } from "../congestion/rate-limit.js";
import { COUNT_BYTES, uint } from "../fields.js";
import type { BulkShare, RecordSource } from "../session/context.js";
import { NO_RESUME, RecordType, type RecordWriter } from "../session/records.js";
import type { Sender } from "../session/sender.js";
import { LinkedQueue } from "./linked-queue.js";
import type { Stream, StreamQueues } from "./stream.js";

/** What a bulk stream sends before the next one has its turn. */
const TURN_BYTES = 16 * 1024;

/** Decides whose records go into the next chunk: control first, then streams by turns. */
export class Scheduler implements RecordSource, StreamQueues {
  /** How far this side's drain record has come. */
  drain: "none" | "owed" | "sent" = "none";
  /** Whether that record says that this side will take no resume. */
  drainIsFinal = false;

  readonly #sender: Sender;
  readonly #limit: RateLimit | undefined;
  readonly #control = new LinkedQueue<Stream>();
  /** Streams with credit to give that is not worth a chunk of its own. */
  readonly #piggyback = new LinkedQueue<Stream>();
  /** With lanes up, this also has bulk streams in their first round trip, which cannot use them yet. */
  readonly #brief = new LinkedQueue<Stream>();
  readonly #bulk = new LinkedQueue<Stream>();
  /** Streams whose reset would overtake their data on lanes, such as an early answer to an upload. */
  readonly #behindLanes = new LinkedQueue<Stream>();
  /** Streams whose last record is not yet acknowledged, by chunk number. */
  readonly #lingering = new LinkedQueue<Stream>();
  #acknowledged = 0;
  #turnLeft = TURN_BYTES;

  constructor(sender: Sender, limit: RateLimit | undefined) {
    this.#sender = sender;
    this.#limit = limit;
  }

  offerControl(stream: Stream): void {
    if (stream.controlEntry.queue !== this.#control) this.#control.push(stream.controlEntry);
    this.#sender.wake();
  }

  offerPiggyback(stream: Stream): void {
    if (stream.controlEntry.queue === undefined) this.#piggyback.push(stream.controlEntry);
  }

  offerData(stream: Stream): void {
    if (stream.dataEntry.queue !== undefined) return;
    this.#requeue(stream);
    this.#sender.wake();
  }

  linger(stream: Stream): void {
    this.#lingering.push(stream.lingerEntry);
  }

  onAcknowledged(count: number): void {
    this.#acknowledged = count;
    for (let entry = this.#lingering.head; entry; entry = this.#lingering.head) {
      if (entry.item.lastChunk > count) return;
      entry.remove();
      entry.item.onLastChunkAcknowledged();
    }
  }

  knownToPeer(stream: Stream): boolean {
    return stream.introducedIn <= this.#acknowledged;
  }

  onLanes(stream: Stream): boolean {
    return stream.lastLaneChunk > 0 && stream.lastLaneChunk >= this.#sender.oldestLaneChunk;
  }

  /** Moves on the resets that no longer have data ahead of them on a lane. */
  releaseResets(): void {
    let oldest: number | undefined;
    for (let entry = this.#behindLanes.head; entry; entry = this.#behindLanes.head) {
      oldest ??= this.#sender.oldestLaneChunk;
      if (entry.item.lastLaneChunk >= oldest) return;
      this.#brief.push(entry);
      this.#sender.wake();
    }
  }

  get hasPiggyback(): boolean {
    return this.#piggyback.head !== undefined;
  }

  get hasBulk(): boolean {
    return this.#bulk.head !== undefined && this.#limit?.holds(this.#sender, false) !== true;
  }

  get hasUrgent(): boolean {
    if (this.#control.head !== undefined || this.drain === "owed") return true;
    return this.#brief.head !== undefined && this.#limit?.holds(this.#sender, true) !== true;
  }

  get inHurry(): boolean {
    return this.drain !== "none";
  }

  promotePiggyback(): void {
    for (let entry = this.#piggyback.head; entry; entry = this.#piggyback.head) this.#control.push(entry);
  }

  writeControl(writer: RecordWriter, number: number): boolean {
    this.promotePiggyback();
    for (let entry = this.#control.head; entry; entry = this.#control.head) {
      if (!entry.item.writeControl(writer, number)) return false;
    }
    // The drain goes behind every open that was waiting: the peer takes it as our word that no more will come.
    if (this.drain !== "owed") return true;
    if (writer.write(RecordType.drain, 0, this.drainIsFinal ? uint(1, NO_RESUME) : undefined))
      this.drain = "sent";
    return true;
  }

  /** Bulk data goes first in even chunks and small messages in odd ones, so that neither can starve the other. */
  writeData(writer: RecordWriter, number: number, bulk: BulkShare): void {
    if (bulk === "equal" && number % 2 === 0) this.#writeBulk(writer, number);
    this.#writeBrief(writer, number);
    if (bulk !== "none") this.#writeBulk(writer, number);
  }

  /** A lane carries only data. A stream with an end or a reset left moves to the queue for the main link. */
  writePieces(writer: RecordWriter, number: number): void {
    for (let entry = this.#bulk.head; entry && hasRoom(writer); entry = this.#bulk.head) {
      const stream = entry.item;
      if (!this.#withinRate(false)) return;
      if (this.knownToPeer(stream)) this.#spend(stream.writePiece(writer, number, this.#most));
      this.#afterBulk(stream, this.knownToPeer(stream) && stream.sendable > 0);
      if (entry.queue === this.#brief) this.#sender.wake();
    }
  }

  #writeBrief(writer: RecordWriter, number: number): void {
    for (let entry = this.#brief.head; entry && hasRoom(writer); entry = this.#brief.head) {
      if (!this.#withinRate(true)) return;
      const size = entry.item.writeData(writer, number, this.#most);
      this.#limit?.spend(this.#sender, true, size);
      this.#requeue(entry.item);
      if (entry.queue === this.#bulk && this.#sender.lanes.size > 0) this.#sender.wake();
    }
  }

  #writeBulk(writer: RecordWriter, number: number): void {
    for (let entry = this.#bulk.head; entry && hasRoom(writer); entry = this.#bulk.head) {
      const stream = entry.item;
      if (!this.#withinRate(false)) return;
      this.#spend(stream.writeData(writer, number, this.#most));
      this.#afterBulk(stream, stream.sendable > 0);
    }
  }

  get #most(): number {
    return this.#limit?.capacity ?? Number.POSITIVE_INFINITY;
  }

  #spend(size: number): void {
    this.#turnLeft -= size;
    this.#limit?.spend(this.#sender, false, size);
  }

  #afterBulk(stream: Stream, hasMore: boolean): void {
    if (hasMore && this.#turnLeft > 0) return;
    this.#turnLeft = TURN_BYTES;
    if (hasMore) this.#bulk.push(stream.dataEntry);
    else this.#requeue(stream);
  }

  /** Puts a stream at the back of the queue that it belongs in, if any. */
  #requeue(stream: Stream): void {
    const needsMainLink = this.#sender.lanes.size > 0 && !this.knownToPeer(stream);
    if (!stream.hasData) stream.dataEntry.remove();
    else if (stream.resetIsNext && this.onLanes(stream)) this.#behindLanes.push(stream.dataEntry);
    else if (stream.sendable <= BRIEF_BYTES || needsMainLink) this.#brief.push(stream.dataEntry);
    else this.#bulk.push(stream.dataEntry);
  }

  #withinRate(brief: boolean): boolean {
    return this.#limit?.rate === undefined || this.#limit.allowance(this.#sender, brief) > 0;
  }
}

/** Whether any record that a stream has waiting can get into the chunk, at least in part. */
function hasRoom(writer: RecordWriter): boolean {
  return writer.room > COUNT_BYTES;
}
