import { BLOCK_BYTES, blocks } from "./blocks.js";
import type { Budget } from "./budget.js";

/**
 * Bytes packed into pooled blocks. However small the pieces that went in, it pins its length plus at most
 * two blocks, and the budget is charged by the block. An empty queue pins nothing.
 */
export class ByteQueue {
  readonly #budget: Budget;
  readonly #blocks: Buffer[] = [];
  /** Where the bytes start in the first block. */
  #start = 0;
  #length = 0;

  constructor(budget: Budget) {
    this.#budget = budget;
  }

  get length(): number {
    return this.#length;
  }

  /** Copies `source[start..end]` in. */
  push(source: Buffer, start: number, end: number): void {
    while (start < end) {
      const offset = (this.#start + this.#length) % BLOCK_BYTES;
      if (offset === 0) {
        this.#blocks.push(blocks.take());
        this.#budget.hold(BLOCK_BYTES);
      }
      const copied = source.copy(this.#blocks[this.#blocks.length - 1] as Buffer, offset, start, end);
      start += copied;
      this.#length += copied;
    }
  }

  /** Moves the first `count` bytes to `target[offset..]`. */
  moveTo(target: Buffer, offset: number, count: number): void {
    const end = offset + count;
    while (offset < end) {
      const size = Math.min(end - offset, BLOCK_BYTES - this.#start);
      (this.#blocks[0] as Buffer).copy(target, offset, this.#start, this.#start + size);
      offset += size;
      this.drop(size);
    }
  }

  /** Views of the first `count` bytes, good until those bytes are dropped. */
  views(count: number): Buffer[] {
    const views: Buffer[] = [];
    const end = this.#start + count;
    for (let index = 0; index * BLOCK_BYTES < end; index++) {
      const block = this.#blocks[index] as Buffer;
      views.push(block.subarray(index === 0 ? this.#start : 0, end - index * BLOCK_BYTES));
    }
    return views;
  }

  drop(count: number): void {
    this.#length -= count;
    this.#start += count;
    while (this.#start >= BLOCK_BYTES || (this.#length === 0 && this.#blocks.length > 0)) {
      blocks.give(this.#blocks.shift() as Buffer);
      this.#budget.hold(-BLOCK_BYTES);
      this.#start = Math.max(0, this.#start - BLOCK_BYTES);
    }
  }

  /** Empties the queue without reusing its blocks, since a socket may still be writing from views of them. */
  abandon(): void {
    this.#budget.hold(-BLOCK_BYTES * this.#blocks.length);
    for (const block of this.#blocks.splice(0)) blocks.abandon(block);
    this.#start = 0;
    this.#length = 0;
  }
}
