import { Line } from "./line.js";
import type { RecordWriter } from "./records.js";
import type { Stream } from "./stream.js";

/** A stream that wakes with no more than this to send is "brief", and does not wait behind bulk data. */
const BRIEF_BYTES = 4096;
/** What a bulk stream sends before the next one has its turn. */
const TURN_BYTES = 16 * 1024;

/** Decides whose records go into the next chunk: control first, then streams by turns. */
export class Scheduler {
  readonly #wake: () => void;
  readonly #control = new Line<Stream>();
  readonly #brief = new Line<Stream>();
  readonly #bulk = new Line<Stream>();
  /** Streams whose last record is not yet acknowledged, by chunk number. */
  readonly #lingering = new Line<Stream>();
  #turnLeft = TURN_BYTES;

  constructor(wake: () => void) {
    this.#wake = wake;
  }

  offerControl(stream: Stream): void {
    if (stream.controlPlace.line === undefined) this.#control.join(stream.controlPlace);
    this.#wake();
  }

  offerData(stream: Stream): void {
    if (stream.dataPlace.line !== undefined) return;
    (stream.queued <= BRIEF_BYTES ? this.#brief : this.#bulk).join(stream.dataPlace);
    this.#wake();
  }

  linger(stream: Stream): void {
    this.#lingering.join(stream.lingerPlace);
  }

  onAcknowledged(count: number): void {
    for (
      let place = this.#lingering.head;
      place && place.item.lastChunk <= count;
      place = this.#lingering.head
    ) {
      place.leave();
      place.item.onLastChunkAcknowledged();
    }
  }

  hasRecords(congested: boolean): boolean {
    return (
      (this.#control.head ?? this.#brief.head ?? (congested ? undefined : this.#bulk.head)) !== undefined
    );
  }

  /** False if some did not fit. They lead the next chunk then. */
  writeControl(writer: RecordWriter): boolean {
    for (let place = this.#control.head; place; place = this.#control.head) {
      if (!place.item.writeControl(writer)) return false;
      place.leave();
    }
    return true;
  }

  /** The two kinds of stream lead in alternate chunks, so that neither can starve the other. */
  writeData(writer: RecordWriter, number: number, congested: boolean): void {
    if (!congested && number % 2 === 0) this.#writeBulk(writer, number);
    this.#writeBrief(writer, number);
    if (!congested) this.#writeBulk(writer, number);
  }

  #writeBrief(writer: RecordWriter, number: number): void {
    for (let place = this.#brief.head; place && writer.room > 0; place = this.#brief.head) {
      const stream = place.item;
      stream.writeData(writer, number);
      if (!stream.hasData) place.leave();
      else (stream.queued <= BRIEF_BYTES ? this.#brief : this.#bulk).join(place);
    }
  }

  #writeBulk(writer: RecordWriter, number: number): void {
    for (let place = this.#bulk.head; place && writer.room > 0; place = this.#bulk.head) {
      const stream = place.item;
      this.#turnLeft -= writer.room;
      stream.writeData(writer, number);
      if (stream.hasData && this.#turnLeft > 0) continue;
      this.#turnLeft = TURN_BYTES;
      if (stream.hasData) this.#bulk.join(place);
      else place.leave();
    }
  }
}
