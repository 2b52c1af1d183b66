import type { Clock, Timer } from "./clock.js";

export type Eviction = "timeout" | "pool_full";

export interface StrangerPoolOptions<Stranger> {
  clock: Clock;
  /** Read at each use, so that they can change. `timeout` is in milliseconds. */
  limits(): { timeout: number; size: number };
  /** The stranger has left the pool, and its connection is to be closed. */
  onEvict(stranger: Stranger, why: Eviction): void;
}

/**
 * The connections to one kind of listener whose greeting, request or name has not been accepted. Each has a deadline.
 * A full pool evicts its oldest, so that idle connections cannot keep a new one out. What may be read from them is
 * capped at the socket, in net/strangers.ts.
 */
export class StrangerPool<Stranger> {
  readonly #options: StrangerPoolOptions<Stranger>;
  /** Oldest first. */
  readonly #deadlines = new Map<Stranger, Timer>();

  constructor(options: StrangerPoolOptions<Stranger>) {
    this.#options = options;
  }

  get size(): number {
    return this.#deadlines.size;
  }

  [Symbol.iterator](): IterableIterator<Stranger> {
    return this.#deadlines.keys();
  }

  /** One that is in the pool already becomes its newest, with a new deadline. */
  add(stranger: Stranger): void {
    this.delete(stranger);
    const { clock, limits } = this.#options;
    const { timeout, size } = limits();
    for (const oldest of this) {
      if (this.size < size) break;
      this.#evict(oldest, "pool_full");
    }
    this.#deadlines.set(
      stranger,
      clock.after(timeout, () => this.#evict(stranger, "timeout")),
    );
  }

  /** It has been accepted, or has closed. */
  delete(stranger: Stranger): void {
    this.#deadlines.get(stranger)?.cancel();
    this.#deadlines.delete(stranger);
  }

  #evict(stranger: Stranger, why: Eviction): void {
    this.delete(stranger);
    this.#options.onEvict(stranger, why);
  }
}
