/** The lowest lag is remembered for between one and two of these, in milliseconds, since clocks drift. */
const PERIOD = 15_000;
/** The least of this many measures counts, so that one lost packet does not. */
const SAMPLES = 3;

/**
 * Measures the queue that acknowledgements meet on their way to us. A long round trip alone cannot say which
 * direction is full, and the remedies are opposite: send less, or ask for fewer acknowledgements and send more.
 * The two clocks need not agree, since only the rise above the lowest lag counts.
 */
export class WayBack {
  /** In milliseconds. */
  queue = 0;

  readonly #samples: number[] = [];
  #lowest = Number.POSITIVE_INFINITY;
  #olderLowest = Number.POSITIVE_INFINITY;
  #periodStart = Number.NEGATIVE_INFINITY;

  /** The peer's own bulk data is what fills the way back, and acknowledgements ride on it for nothing. */
  onBulk(): void {
    this.queue = 0;
    if (this.#samples.at(-1) !== 0) this.#add(0);
  }

  onReport(peerTime: number, now: number): void {
    const lag = now - peerTime;
    if (now - this.#periodStart > PERIOD) {
      [this.#olderLowest, this.#lowest, this.#periodStart] = [this.#lowest, lag, now];
    }
    this.#lowest = Math.min(this.#lowest, lag);
    this.#add(lag - Math.min(this.#lowest, this.#olderLowest));
    this.queue = Math.min(...this.#samples);
  }

  #add(sample: number): void {
    if (this.#samples.push(sample) > SAMPLES) this.#samples.shift();
  }
}
