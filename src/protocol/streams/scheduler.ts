import { COUNT_BYTES } from "../fields.js";
import { Line } from "./line.js";
import { BRIEF_BYTES, type RateLimit, type Spender } from "./rate-limit.js";
import type { RecordWriter } from "./records.js";
import type { Stream } from "./stream.js";

/** What a bulk stream sends before the next one has its turn. */
const TURN_BYTES = 16 * 1024;

/** What a scheduler needs from its session. */
export interface Outlet extends Spender {
  /** How many lanes are up. While any is, the main link carries no bulk data. */
  readonly lanes: number;
  /** The number of the oldest parcel that a lane may yet deliver, or infinity. */
  readonly oldestParcel: number;
}

/** Decides whose records go into the next chunk: control first, then streams by turns. */
export class Scheduler {
  readonly #outlet: Outlet;
  readonly #limit: RateLimit | undefined;
  readonly #control = new Line<Stream>();
  /** Streams with credit to give that is not worth a chunk of its own. */
  readonly #riders = new Line<Stream>();
  /** With lanes up, this also has bulk streams in their first round trip, which cannot use them yet. */
  readonly #brief = new Line<Stream>();
  readonly #bulk = new Line<Stream>();
  /** Streams whose reset would overtake their data on lanes, such as an early answer to an upload. */
  readonly #behindLanes = new Line<Stream>();
  /** Streams whose last record is not yet acknowledged, by chunk number. */
  readonly #lingering = new Line<Stream>();
  #acknowledged = 0;
  #turnLeft = TURN_BYTES;

  constructor(outlet: Outlet, limit: RateLimit | undefined) {
    this.#outlet = outlet;
    this.#limit = limit;
  }

  offerControl(stream: Stream): void {
    if (stream.controlPlace.line !== this.#control) this.#control.join(stream.controlPlace);
    this.#outlet.wake();
  }

  offerRider(stream: Stream): void {
    if (stream.controlPlace.line === undefined) this.#riders.join(stream.controlPlace);
  }

  offerData(stream: Stream): void {
    if (stream.dataPlace.line !== undefined) return;
    this.#requeue(stream);
    this.#outlet.wake();
  }

  linger(stream: Stream): void {
    this.#lingering.join(stream.lingerPlace);
  }

  onAcknowledged(count: number): void {
    this.#acknowledged = count;
    for (
      let place = this.#lingering.head;
      place && place.item.lastChunk <= count;
      place = this.#lingering.head
    ) {
      place.leave();
      place.item.onLastChunkAcknowledged();
    }
  }

  /** Whether some of a stream's data may still be on a lane. */
  onLanes(stream: Stream): boolean {
    return stream.lastParcel > 0 && stream.lastParcel >= this.#outlet.oldestParcel;
  }

  /** Lanes may have delivered more. */
  releaseResets(): void {
    if (this.#behindLanes.head === undefined) return;
    const { oldestParcel } = this.#outlet;
    for (
      let place = this.#behindLanes.head;
      place && place.item.lastParcel < oldestParcel;
      place = this.#behindLanes.head
    ) {
      this.#brief.join(place);
      this.#outlet.wake();
    }
  }

  get hasRiders(): boolean {
    return this.#riders.head !== undefined;
  }

  get hasBulk(): boolean {
    return this.#bulk.head !== undefined && this.#withinRate(false);
  }

  /** Whether the main link has something to carry. */
  hasRecords(congested: boolean): boolean {
    if (this.#control.head !== undefined) return true;
    if (this.#brief.head !== undefined && this.#withinRate(true)) return true;
    return !congested && this.#outlet.lanes === 0 && this.hasBulk;
  }

  /** A chunk is leaving anyway. */
  boardRiders(): void {
    for (let place = this.#riders.head; place; place = this.#riders.head) this.#control.join(place);
  }

  /** False if some did not fit. They lead the next chunk then. */
  writeControl(writer: RecordWriter, number: number): boolean {
    this.boardRiders();
    for (let place = this.#control.head; place; place = this.#control.head) {
      if (!place.item.writeControl(writer, number)) return false;
    }
    return true;
  }

  /** The two kinds of stream lead in alternate chunks, so that neither can starve the other. */
  writeData(writer: RecordWriter, number: number, congested: boolean): void {
    const bulk = !congested && this.#outlet.lanes === 0;
    if (bulk && number % 2 === 0) this.#writeBulk(writer, number);
    this.#writeBrief(writer, number);
    if (bulk) this.#writeBulk(writer, number);
  }

  /** Fills the parcel with this number, for a lane. What a stream has left but data goes to the main link. */
  writePieces(writer: RecordWriter, number: number): void {
    for (let place = this.#bulk.head; place && hasRoom(writer); place = this.#bulk.head) {
      const stream = place.item;
      if (!this.#withinRate(false)) return;
      if (this.#knownToPeer(stream)) this.#spend(stream.writePiece(writer, number, this.#most));
      this.#afterBulk(stream, this.#knownToPeer(stream) && stream.sendable > 0);
      if (place.line === this.#brief) this.#outlet.wake();
    }
  }

  #writeBrief(writer: RecordWriter, number: number): void {
    for (let place = this.#brief.head; place && hasRoom(writer); place = this.#brief.head) {
      if (!this.#withinRate(true)) return;
      const size = place.item.writeData(writer, number, this.#most);
      this.#limit?.spend(this.#outlet, true, size);
      this.#requeue(place.item);
      if (place.line === this.#bulk && this.#outlet.lanes > 0) this.#outlet.wake();
    }
  }

  #writeBulk(writer: RecordWriter, number: number): void {
    for (let place = this.#bulk.head; place && hasRoom(writer); place = this.#bulk.head) {
      const stream = place.item;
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
    this.#limit?.spend(this.#outlet, false, size);
  }

  #afterBulk(stream: Stream, hasMore: boolean): void {
    if (hasMore && this.#turnLeft > 0) return;
    this.#turnLeft = TURN_BYTES;
    if (hasMore) this.#bulk.join(stream.dataPlace);
    else this.#requeue(stream);
  }

  /** Puts a stream at the back of the line that it belongs in, if any. */
  #requeue(stream: Stream): void {
    const needsMainLink = this.#outlet.lanes > 0 && !this.#knownToPeer(stream);
    if (!stream.hasData) stream.dataPlace.leave();
    else if (stream.resetIsNext && this.onLanes(stream)) this.#behindLanes.join(stream.dataPlace);
    else if (stream.sendable <= BRIEF_BYTES || needsMainLink) this.#brief.join(stream.dataPlace);
    else this.#bulk.join(stream.dataPlace);
  }

  /** Data on a lane must not overtake the stream's open or its replies. */
  #knownToPeer(stream: Stream): boolean {
    return stream.introducedIn <= this.#acknowledged;
  }

  #withinRate(brief: boolean): boolean {
    return this.#limit?.rate === undefined || this.#limit.allowance(this.#outlet, brief) > 0;
  }
}

/** Whether any record that a stream has waiting can get into the chunk, at least in part. */
function hasRoom(writer: RecordWriter): boolean {
  return writer.room > COUNT_BYTES;
}
