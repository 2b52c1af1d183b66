/** The lowest lag is remembered for between one and two of these, in milliseconds, since clocks drift. */
const PERIOD = 15_000;
/** The least of this many measures counts, so that one lost packet does not. */
const SAMPLES = 3;
/** How long the usual queue takes to follow a rise and a fall, in milliseconds. */
const RISE = 500;
const FALL = 8000;
/** So much of a queue, in milliseconds, is a busy machine or a radio, and says nothing of the way back. */
const JITTER = 8;
/** With a usual queue of this many milliseconds, acknowledgements alone fill the way back. */
const THIN_QUEUE = 25;

/**
 * Measures the queue that acknowledgements meet on their way to us. A long round trip alone cannot say which
 * direction is full, and the remedies are opposite: send less, or ask for fewer acknowledgements and send more.
 * The two clocks need not agree, since only the rise above the lowest lag counts.
 */
export class AckPathDelay {
  /** In milliseconds, as it is now. */
  queue = 0;
  /** The same, but slow to fall: fewer acknowledgements empty the queue, and the way back is still thin. */
  usualQueue = 0;

  readonly #samples: number[] = [];
  #reportedAt = Number.POSITIVE_INFINITY;
  #lowest = Number.POSITIVE_INFINITY;
  #olderLowest = Number.POSITIVE_INFINITY;
  #periodStart = Number.NEGATIVE_INFINITY;

  get thin(): boolean {
    return this.usualQueue > THIN_QUEUE;
  }

  /** The peer's own bulk data is what fills the way back, and its chunks carry acknowledgements for nothing. */
  onBulk(): void {
    this.queue = this.usualQueue = 0;
    if (this.#samples.at(-1) !== 0) this.#add(0);
  }

  onReport(peerTime: number, now: number): void {
    const lag = now - peerTime;
    if (now - this.#periodStart > PERIOD) {
      [this.#olderLowest, this.#lowest, this.#periodStart] = [this.#lowest, lag, now];
    }
    this.#lowest = Math.min(this.#lowest, lag);
    // Reports that waited behind one lost packet arrive together, and are one measure.
    if (Math.abs(now - this.#reportedAt) < 1) this.#samples.pop();
    this.#add(lag - Math.min(this.#lowest, this.#olderLowest));
    this.queue = Math.min(...this.#samples);
    const elapsed = Math.max(0, now - this.#reportedAt);
    const change = Math.max(0, this.queue - JITTER) - this.usualQueue;
    this.usualQueue += change * (1 - Math.exp(-elapsed / (change > 0 ? RISE : FALL)));
    this.#reportedAt = now;
  }

  #add(sample: number): void {
    if (this.#samples.push(sample) > SAMPLES) this.#samples.shift();
  }
}
