import { BLOCK_BYTES, blocks } from "./blocks.js";
import type { Budget } from "./budget.js";
import type { ByteQueue } from "./byte-queue.js";

/** Separate runs of bytes that one stream may have waiting. */
export const MAX_RUNS = 4096;
/** What the two offsets of a run take. */
const RUN_BYTES = 16;

/**
 * Bytes that came ahead of a gap. Each lies in a pooled block at the place that its offset gives, so however the
 * pieces are scattered, they pin no more than the span that credit allows, plus two blocks.
 */
export class Reassembly {
  readonly #budget: Budget;
  /** By offset ÷ block size. */
  readonly #blocks = new Map<number, Buffer>();
  /** The start and the end of each run, rising. Runs that touch are merged. */
  readonly #edges: number[] = [];
  #pinned = 0;

  constructor(budget: Budget) {
    this.#budget = budget;
  }

  get pinned(): number {
    return this.#pinned;
  }

  /** Copies `source[start..end]` in at `offset`. False if that would make too many runs. */
  put(offset: number, source: Buffer, start: number, end: number): boolean {
    const edges = this.#edges;
    const reach = offset + end - start;
    // An odd index lies inside a run, whose own edge then stands.
    const from = this.#edgesBelow(offset);
    const to = this.#edgesBelow(reach + 1);
    const added = [...(from % 2 === 0 ? [offset] : []), ...(to % 2 === 0 ? [reach] : [])];
    if (edges.length + added.length - (to - from) > 2 * MAX_RUNS) return false;
    edges.splice(from, to - from, ...added);

    for (let at = offset; at < reach; ) {
      const index = Math.floor(at / BLOCK_BYTES);
      const block = this.#blocks.get(index) ?? blocks.take();
      this.#blocks.set(index, block);
      at += source.copy(block, at % BLOCK_BYTES, start + at - offset, end);
    }
    this.#charge();
    return true;
  }

  /** The queue has every byte before `offset`. Moves on what follows without a gap, and returns where that ends. */
  moveTo(queue: ByteQueue, offset: number): number {
    const edges = this.#edges;
    const passed = 2 * Math.ceil(this.#edgesBelow(offset + 1) / 2);
    if (passed === 0) return offset;
    const first = Math.floor((edges[0] as number) / BLOCK_BYTES);
    const end = Math.max(offset, edges[passed - 1] as number);
    edges.splice(0, passed);

    for (let at = offset; at < end; ) {
      const start = at % BLOCK_BYTES;
      const size = Math.min(end - at, BLOCK_BYTES - start);
      queue.push(this.#blocks.get(Math.floor(at / BLOCK_BYTES)) as Buffer, start, start + size);
      at += size;
    }
    const needed = Math.floor((edges[0] ?? Number.POSITIVE_INFINITY) / BLOCK_BYTES);
    for (let index = first; index < needed && index * BLOCK_BYTES < end; index++) this.#free(index);
    this.#charge();
    return end;
  }

  clear(): void {
    for (const index of this.#blocks.keys()) this.#free(index);
    this.#edges.length = 0;
    this.#charge();
  }

  #edgesBelow(offset: number): number {
    let [low, high] = [0, this.#edges.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if ((this.#edges[middle] as number) < offset) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  #free(index: number): void {
    const block = this.#blocks.get(index);
    if (block !== undefined) blocks.give(block);
    this.#blocks.delete(index);
  }

  #charge(): void {
    const before = this.#pinned;
    this.#pinned = this.#blocks.size * BLOCK_BYTES + (this.#edges.length / 2) * RUN_BYTES;
    this.#budget.hold(this.#pinned - before);
  }
}
