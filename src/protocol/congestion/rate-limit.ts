import type { Clock, Timer } from "../clock.js";

/** A stream that has no more than this waiting is "brief", and does not wait behind bulk data. */
export const BRIEF_BYTES = 4096;
/** What each of the two buckets holds, in seconds at the rate. */
const CAPACITY = 0.12;
/** How often those who wait get their bytes, in milliseconds. */
const TICK = 10;
/** A tick's bytes go to few spenders, so it wakes no more than this many, however many wait. */
const MAX_WAKES = 256;

export interface Spender {
  wake(): void;
}

/**
 * A limit on one direction, shared by any number of sessions and streams, which take turns. Brief data has a token
 * bucket of its own, which gets up to half of the rate, so that neither kind can starve the other.
 */
export class RateLimit {
  /** Bytes a second, or `undefined` for no limit. It may change at any time. */
  rate: number | undefined;

  readonly #clock: Clock;
  /** Bounded by the limits on sessions and streams, which leave when they end. */
  readonly #waiting = new Set<Spender>();
  #tokens = 0;
  #briefTokens = 0;
  #filledAt = Number.NEGATIVE_INFINITY;
  #bulkRefusedAt = Number.NEGATIVE_INFINITY;
  #lastSpender: Spender | undefined;
  #timer: Timer | undefined;

  constructor(clock: Clock, rate?: number) {
    this.#clock = clock;
    this.rate = rate;
  }

  /** The most that a spender may take at once, if it has any allowance at all. */
  get capacity(): number {
    return Math.ceil((this.rate ?? Number.POSITIVE_INFINITY) * CAPACITY);
  }

  /** Whether bulk data has had to wait lately. */
  get throttling(): boolean {
    return this.rate !== undefined && this.#clock.now() - this.#bulkRefusedAt < 10 * TICK;
  }

  /** The bytes that may pass now. After 0, the spender is woken when there are more. */
  allowance(spender: Spender, brief: boolean): number {
    if (this.rate === undefined) return Number.POSITIVE_INFINITY;
    // While anyone waits, only the tick fills the buckets, or a busy spender would take each byte as it came.
    if (this.#timer === undefined) this.#fill();
    const allowed = Math.floor(this.#available(brief));
    if (allowed > 0) return allowed;
    if (!brief) this.#bulkRefusedAt = this.#filledAt;
    this.#waiting.add(spender);
    this.#timer ??= this.#clock.after(TICK, () => this.#onTick());
    return 0;
  }

  /** This may pass the allowance. The debt is made up before more is allowed. */
  spend(spender: Spender, brief: boolean, bytes: number): void {
    if (this.rate === undefined) return;
    if (this.#paysAsBrief(brief)) {
      this.#briefTokens -= bytes;
    } else {
      this.#tokens -= bytes;
      this.#lastSpender = spender;
    }
  }

  /** Whether the spender has been refused this kind of data, or by default any, and waits to be woken. */
  holds(spender: Spender, brief?: boolean): boolean {
    return this.#waiting.has(spender) && (brief === undefined || this.#available(brief) < 1);
  }

  forget(spender: Spender): void {
    this.#waiting.delete(spender);
    if (this.#lastSpender === spender) this.#lastSpender = undefined;
  }

  #available(brief: boolean): number {
    return this.#paysAsBrief(brief) ? this.#briefTokens : this.#tokens;
  }

  /** Brief data may use the main bucket too, while no bulk data is waiting for it. */
  #paysAsBrief(brief: boolean): boolean {
    return brief && (this.#briefTokens >= 1 || this.#filledAt - this.#bulkRefusedAt < 10 * TICK);
  }

  #fill(): void {
    const { rate = 0, capacity } = this;
    const now = this.#clock.now();
    const earned = Math.min((now - this.#filledAt) / 1000, 3600) * rate;
    const forBrief = Math.min(earned / 2, capacity - this.#briefTokens);
    this.#briefTokens += forBrief;
    this.#tokens = Math.min(this.#tokens + earned - forBrief, capacity);
    this.#filledAt = now;
  }

  #onTick(): void {
    const last = this.#lastSpender;
    // Those that get nothing come back in the same order, and the one that had the last turn goes behind them.
    if (last !== undefined && this.#waiting.delete(last)) this.#waiting.add(last);
    this.#fill();
    const waiting: Spender[] = [];
    for (const spender of this.#waiting) if (waiting.push(spender) === MAX_WAKES) break;
    this.#timer = waiting.length > 0 ? this.#clock.after(TICK, () => this.#onTick()) : undefined;
    for (const spender of waiting) if (this.#waiting.delete(spender)) spender.wake();
  }
}

/** One key's limits, from this side's point of view. */
export interface Rates {
  send: RateLimit;
  receive: RateLimit;
}
