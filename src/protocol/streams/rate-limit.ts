import type { Clock, Timer } from "../clock.js";

/** A stream that has no more than this waiting is "brief", and does not wait behind bulk data. */
export const BRIEF_BYTES = 4096;
/** What a quiet time saves up, and what brief streams may borrow beyond it, in seconds at the rate. */
const BURST = 0.2;
const LOAN = 0.1;
/** How often those who wait get their bytes, in milliseconds. */
const TICK = 10;

export interface Spender {
  wake(): void;
}

/** A token bucket for one direction, shared by any number of sessions and streams, which take turns. */
export class RateLimit {
  /** Bytes a second, or `undefined` for no limit. It may change at any time. */
  rate: number | undefined;

  readonly #clock: Clock;
  /** Bounded by the limits on sessions and streams, which leave when they end. */
  readonly #waiting = new Set<Spender>();
  #tokens = 0;
  #filledAt = Number.NEGATIVE_INFINITY;
  #lastSpender: Spender | undefined;
  #timer: Timer | undefined;

  constructor(clock: Clock, rate?: number) {
    this.#clock = clock;
    this.rate = rate;
  }

  /** The bytes that may pass now. After 0, the spender is woken when there are more. */
  allowance(spender: Spender, brief: boolean): number {
    if (this.rate === undefined) return Number.POSITIVE_INFINITY;
    // While anyone waits, only the tick fills the bucket, or a busy spender would take each byte as it came.
    if (this.#timer === undefined) this.#fill();
    const allowed = Math.floor(this.#tokens + (brief ? this.rate * LOAN : 0));
    if (allowed > 0) return allowed;
    this.#waiting.add(spender);
    this.#timer ??= this.#clock.after(TICK, () => this.#onTick());
    return 0;
  }

  /** This may pass the allowance. The debt is made up before more is allowed. */
  spend(spender: Spender, bytes: number): void {
    if (this.rate === undefined) return;
    this.#tokens -= bytes;
    this.#lastSpender = spender;
  }

  holds(spender: Spender): boolean {
    return this.#waiting.has(spender);
  }

  forget(spender: Spender): void {
    this.#waiting.delete(spender);
    if (this.#lastSpender === spender) this.#lastSpender = undefined;
  }

  #fill(): void {
    const { rate = 0 } = this;
    const now = this.#clock.now();
    const earned = Math.min((now - this.#filledAt) / 1000, 3600) * rate;
    this.#tokens = Math.min(this.#tokens + earned, Math.max(1, rate * BURST));
    this.#filledAt = now;
  }

  #onTick(): void {
    const waiting = this.#waiting;
    const last = this.#lastSpender;
    this.#fill();
    if (last !== undefined && waiting.delete(last)) waiting.add(last);
    let turns = waiting.size;
    for (const spender of waiting) {
      if (turns-- === 0) break;
      waiting.delete(spender);
      spender.wake();
      // One that is still owed its turn keeps its place.
      if (this.rate !== undefined && this.#tokens < 1 && this.#lastSpender === spender) break;
    }
    this.#timer = waiting.size > 0 ? this.#clock.after(TICK, () => this.#onTick()) : undefined;
  }
}

/** One key's limits, from this side's point of view. */
export interface Rates {
  send: RateLimit;
  receive: RateLimit;
}
