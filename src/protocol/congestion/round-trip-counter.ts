/** Counts what gets through in one round trip. In TCP's slow start that is its congestion window, as it doubles. */
export class RoundTripCounter {
  /** The most in any round, the current one included. */
  peak = 0;

  #count = 0;
  #startedAt = Number.NEGATIVE_INFINITY;

  /** True if this begins a new round. */
  add(amount: number, roundTrip: number, now: number): boolean {
    const begins = now - this.#startedAt >= roundTrip;
    if (begins) [this.#count, this.#startedAt] = [0, now];
    this.#count += amount;
    this.peak = Math.max(this.peak, this.#count);
    return begins;
  }
}
