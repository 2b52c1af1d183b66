const MIN_WINDOW_BYTES = 64 * 1024;
const MAX_WINDOW_BYTES = 32 * 1024 * 1024;
const MIN_WINDOW_CHUNKS = 4;
/** The round trip to aim for is the empty link's, times the gain, plus the slack in milliseconds. */
const GAIN = 1.25;
const SLACK = 20;
/** How long a measure of the empty link's round trip is trusted, in milliseconds. */
const BASE_LIFETIME = 10_000;
const RATES_KEPT = 3;

/** The chunk being timed, and how things stood when it left. */
interface Marker {
  number: number;
  sentAt: number;
  acknowledged: number;
}

/**
 * How many chunks may be unacknowledged. The window follows the link's measured rate and round trip, so
 * that it fills a long link, and yet bulk data waits in our own fair queue instead of in the kernel's.
 * One chunk is timed in each round trip.
 */
export class SendWindow {
  /** The latest round trip, in milliseconds. */
  roundTrip: number;

  readonly #min: number;
  readonly #max: number;
  #size: number;
  /** "probing" empties the link for one round trip, to measure it without a queue of our own making. */
  #phase: "steady" | "probing" = "steady";
  #base: number;
  #baseAt: number;
  /** Chunks a millisecond, in the latest rounds. */
  readonly #rates: number[] = [];
  #marker: Marker | undefined;
  /** Whether the sender made use of the window in this round. An unused window says nothing of the link. */
  #used = false;
  #sinceRequest = 0;

  constructor(chunkSize: number, roundTrip: number, now: number) {
    this.#min = Math.max(MIN_WINDOW_CHUNKS, MIN_WINDOW_BYTES / chunkSize);
    this.#max = MAX_WINDOW_BYTES / chunkSize;
    this.#size = this.#min;
    this.roundTrip = roundTrip;
    this.#base = roundTrip;
    this.#baseAt = now;
  }

  /** In chunks. When memory is short, the window is as small as it gets. */
  size(shortOfMemory: boolean): number {
    if (this.#phase === "probing") return MIN_WINDOW_CHUNKS;
    return shortOfMemory ? this.#min : this.#size;
  }

  /** Notes a chunk that leaves under a window of `size`. True if the peer should acknowledge it at once. */
  onSent(number: number, acknowledged: number, size: number, now: number): boolean {
    const inFlight = number - acknowledged;
    if (inFlight * 2 > size) this.#used = true;
    if (this.#phase === "probing") {
      if (inFlight > MIN_WINDOW_CHUNKS) return true;
    } else if (Math.min(++this.#sinceRequest, inFlight) < Math.max(this.#min / 2, size / 8)) {
      // In a conversation little is in flight, and the answers carry the acknowledgements.
      return false;
    }
    this.#sinceRequest = 0;
    this.#marker ??= { number, sentAt: now, acknowledged };
    return true;
  }

  /** True if the window has just closed for a probe, and the peer should acknowledge the rest at once. */
  onAcknowledged(count: number, now: number): boolean {
    const marker = this.#marker;
    if (marker === undefined || count < marker.number) return false;
    this.#marker = undefined;
    this.onRoundTrip(now - marker.sentAt, now);

    if (this.#phase === "probing") {
      this.#phase = "steady";
      this.#base = this.roundTrip;
      this.#baseAt = now;
      return false;
    }
    this.#resize((count - marker.acknowledged) / Math.max(this.roundTrip, 0.01));
    if (this.#used && now - this.#baseAt > BASE_LIFETIME) this.#phase = "probing";
    this.#used = false;
    return this.#phase === "probing";
  }

  onRoundTrip(roundTrip: number, now: number): void {
    this.roundTrip = roundTrip;
    if (roundTrip > this.#base) return;
    this.#base = roundTrip;
    this.#baseAt = now;
  }

  #resize(rate: number): void {
    if (this.#rates.push(rate) > RATES_KEPT) this.#rates.shift();
    const goal = this.#base * GAIN + SLACK;
    if (!this.#used && this.roundTrip <= goal) return;

    const hasQueue = this.roundTrip > (this.#base + goal) / 2;
    // The two extra chunks make senders that share a queue drift towards equal shares.
    const fitting = hasQueue ? Math.max(...this.#rates) * goal + 2 : Number.POSITIVE_INFINITY;
    const stepped = Math.min(Math.max(fitting, this.#size / 2), this.#size * 2);
    this.#size = Math.round(Math.min(Math.max(stepped, this.#min), this.#max));
  }
}
