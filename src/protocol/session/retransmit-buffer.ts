import { ProtocolError } from "../errors.js";
import type { Budget } from "../memory/budget.js";
import type { Pool } from "../memory/pool.js";
import { CHUNK_HEADER_BYTES, chunkPool, padChunk, recordsEnd } from "./chunk.js";
import { RecordWriter } from "./records.js";

/** A chunk of pieces. It makes sense on any link of the session, so it can go again on another. */
export interface LaneChunk {
  chunk: Buffer;
  /** From 1, across all lanes, in the order of making. Each stream's offsets rise with it. */
  number: number;
}

/** Fills the chunk with this number. */
type Fill = (writer: RecordWriter, number: number) => void;

/**
 * The plaintext of the chunks that the peer has not acknowledged, which lets a session outlive its links.
 * The main link's chunks are numbered from 1. The send windows bound how many are kept.
 */
export class RetransmitBuffer {
  /** The main link's chunks that the peer has acknowledged. */
  acknowledged = 0;
  /** The chunks that are on a lane now. */
  onLanes = 0;
  /** Chunks whose lane has closed, newest first. They go again ahead of anything new. */
  requeued: LaneChunk[] = [];

  readonly #budget: Budget;
  readonly #pool: Pool;
  readonly #writer = new RecordWriter();
  /** `#kept[#first]` is the main link's chunk number `acknowledged + 1`. */
  #kept: Buffer[] = [];
  #first = 0;
  #laneChunksMade = 0;

  constructor(budget: Budget, chunkSize: number) {
    this.#budget = budget;
    this.#pool = chunkPool(chunkSize);
  }

  /** The main link's chunks that are kept. */
  get onMain(): number {
    return this.#kept.length - this.#first;
  }

  get written(): number {
    return this.acknowledged + this.onMain;
  }

  /** The main link's chunk with this number, if it has been written. */
  kept(number: number): Buffer | undefined {
    return this.#kept[this.#first + number - this.acknowledged - 1];
  }

  /** Writes the main link's next chunk. There is none if `fill` has no records. */
  addForMain(fill: Fill): Buffer | undefined {
    const chunk = this.#make(fill, this.written + 1);
    if (chunk !== undefined) this.#kept.push(chunk);
    return chunk;
  }

  /** The same for a lane, which holds the chunk until it is acknowledged or requeued. */
  addForLane(fill: Fill): LaneChunk | undefined {
    const chunk = this.#make(fill, this.#laneChunksMade + 1);
    return chunk && { chunk, number: ++this.#laneChunksMade };
  }

  acknowledge(count: number): void {
    if (count < this.acknowledged || count > this.written)
      throw new ProtocolError("an impossible acknowledgement");
    for (; this.acknowledged < count; this.acknowledged++) this.#free(this.#kept[this.#first++] as Buffer);
    if (this.#first * 2 >= this.#kept.length) {
      this.#kept = this.#kept.slice(this.#first);
      this.#first = 0;
    }
  }

  acknowledgeOnLane(chunks: LaneChunk[]): void {
    this.onLanes -= chunks.length;
    for (const { chunk } of chunks) this.#free(chunk);
  }

  /** Takes back what a lane that has closed was carrying. */
  requeue(chunks: LaneChunk[]): void {
    this.onLanes -= chunks.length;
    this.requeued = [...this.requeued, ...chunks].sort((a, b) => b.number - a.number);
  }

  /** Moves the records of the oldest requeued chunk into a chunk of the main link, if they fit. */
  writeRequeued(writer: RecordWriter): void {
    const chunk = this.requeued.at(-1)?.chunk;
    if (chunk === undefined || !writer.append(chunk, CHUNK_HEADER_BYTES, recordsEnd(chunk))) return;
    this.requeued.pop();
    this.#free(chunk);
  }

  clear(): void {
    this.acknowledge(this.written);
    for (const { chunk } of this.requeued.splice(0)) this.#free(chunk);
  }

  #make(fill: Fill, number: number): Buffer | undefined {
    const chunk = this.#pool.take();
    fill(this.#writer.over(chunk, CHUNK_HEADER_BYTES), number);
    if (this.#writer.offset === CHUNK_HEADER_BYTES) {
      this.#pool.give(chunk);
      return undefined;
    }
    padChunk(chunk, this.#writer.offset);
    this.#budget.hold(chunk.length);
    return chunk;
  }

  #free(chunk: Buffer): void {
    this.#pool.give(chunk);
    this.#budget.hold(-chunk.length);
  }
}
