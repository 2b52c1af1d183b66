import { ProtocolError } from "../errors.js";
import type { Budget } from "../memory/budget.js";
import type { Pool } from "../memory/pool.js";
import { CHUNK_HEADER_BYTES, chunkPool, padChunk, recordsEnd } from "./chunk.js";
import type { RecordLayer } from "./context.js";

/**
 * What makes a session outlive its links: the counts of chunks each way, and the plaintext of those that
 * the peer has not acknowledged. Chunks are numbered from 1. The send window bounds how many are kept.
 */
export class Ledger {
  readonly #records: RecordLayer;
  readonly #budget: Budget;
  readonly #chunkSize: number;
  readonly #pool: Pool;
  /** `#kept[#first]` is chunk number `acknowledged + 1`. */
  #kept: Buffer[] = [];
  #first = 0;
  #acknowledged = 0;
  #received = 0;

  constructor(records: RecordLayer, budget: Budget, chunkSize: number) {
    this.#records = records;
    this.#budget = budget;
    this.#chunkSize = chunkSize;
    this.#pool = chunkPool(chunkSize);
  }

  get written(): number {
    return this.#acknowledged + this.#kept.length - this.#first;
  }

  get acknowledged(): number {
    return this.#acknowledged;
  }

  get received(): number {
    return this.#received;
  }

  /** Chunk number `number`: the kept one if it was written before, else a new one, if there are records. */
  chunk(number: number, congested: boolean): Buffer | undefined {
    if (number <= this.written) return this.#kept[this.#first + number - this.#acknowledged - 1];
    if (!this.#records.hasRecords(congested)) return undefined;

    const chunk = this.#pool.take();
    const end = this.#records.writeRecords(chunk, CHUNK_HEADER_BYTES, number, congested);
    if (end === CHUNK_HEADER_BYTES) {
      this.#pool.give(chunk);
      return undefined;
    }
    padChunk(chunk, end);
    this.#kept.push(chunk);
    this.#budget.hold(this.#chunkSize);
    return chunk;
  }

  acknowledge(count: number): void {
    if (count < this.#acknowledged || count > this.written)
      throw new ProtocolError("an impossible acknowledgement");
    if (count === this.#acknowledged) return;
    this.#release(count);
    this.#records.onAcknowledged(count);
  }

  /** Counts a chunk and passes its records up. False if it has none. */
  receive(chunk: Buffer): boolean {
    const end = recordsEnd(chunk);
    if (end === CHUNK_HEADER_BYTES) return false;
    this.#received++;
    this.#records.readRecords(chunk, CHUNK_HEADER_BYTES, end, false);
    return true;
  }

  clear(): void {
    this.#release(this.written);
  }

  #release(count: number): void {
    this.#budget.hold((this.#acknowledged - count) * this.#chunkSize);
    for (; this.#acknowledged < count; this.#acknowledged++)
      this.#pool.give(this.#kept[this.#first++] as Buffer);
    if (this.#first * 2 >= this.#kept.length) {
      this.#kept = this.#kept.slice(this.#first);
      this.#first = 0;
    }
  }
}
