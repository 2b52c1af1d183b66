import { RoundTripCounter } from "./round-trip-counter.js";

/** The window leads by at most this many times what one round trip has delivered. TCP's next round is twice that. */
const GAIN = 2.5;
/** Slow start is over when a round has failed to deliver this much more than the one before. */
const GROWTH = 1.25;

/** Follows TCP's slow start, during which data waits in the kernel although the path is not full. */
export class SlowStart {
  readonly delivered: RoundTripCounter = new RoundTripCounter();
  over = false;
  /** Whether the sender made use of the window in this round. If not, a flat round says nothing. */
  used = false;

  #lastPeak = 0;
  /** What a round acknowledges was sent in the round before. */
  #usedBefore = false;

  get inUse(): boolean {
    return this.used || this.#usedBefore;
  }

  /** How large the window may be, beyond what acknowledgements lag by, in chunks. */
  get lead(): number {
    return Math.round(GAIN * this.delivered.peak);
  }

  onAcknowledged(chunks: number, roundTrip: number, now: number): void {
    const { peak } = this.delivered;
    if (!this.delivered.add(chunks, roundTrip, now)) return;
    this.over ||= this.used && this.#usedBefore && peak < this.#lastPeak * GROWTH;
    this.#lastPeak = peak;
    this.#usedBefore = this.used;
    this.used = false;
  }
}
