import type { AckPathDelay } from "./ack-path-delay.js";

/** The longest that a receiver keeps back an acknowledgement that nobody asked for, in milliseconds. */
export const MAX_ACK_DELAY = 600;
export const MAX_WINDOW_BYTES = 32 * 1024 * 1024;
const MIN_WINDOW_BYTES = 64 * 1024;
const MIN_WINDOW_CHUNKS = 4;
/** The queue to aim for is this part of the empty link's round trip, plus the slack in milliseconds. */
const QUEUE_SHARE = 0.25;
const SLACK = 20;
/** How long a measure of the empty link's round trip is trusted, in milliseconds. */
const BASE_LIFETIME = 10_000;
const RATES_KEPT = 3;
/** Acknowledgements are asked for this many times further apart than they queue on the way back. */
const ACK_SPACING = 5;

/** The chunk being timed, and how things stood when it left. */
interface Marker {
  number: number;
  sentAt: number;
  acknowledged: number;
}

/** The queue that bulk data may keep in a path whose empty round trip is `base`, in milliseconds. */
export function queueGoal(base: number): number {
  return base * QUEUE_SHARE + SLACK;
}

/**
 * How many chunks may be unacknowledged. The window follows the link's measured rate and round trip, so
 * that it fills a long link, and yet bulk data waits in our own fair queue instead of in the kernel's.
 * One chunk is timed in each round trip. All the lanes of a session share one window, as if they were one link.
 */
export class SendWindow {
  /** The latest round trip, in milliseconds. */
  roundTrip: number;
  /** Milliseconds more that chunks may take, where they are known to wait outside the path. */
  headroom = 0;
  /** The shortest round trip that was ever measured. Unlike the base, no probe on a busy machine raises it. */
  lowest: number;

  readonly #chunkSize: number;
  readonly #ackPath: AckPathDelay;
  readonly #min: number;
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
  /** Chunks between two requests for an acknowledgement, where the way back calls for few. */
  #spacing = 0;
  #sinceRequest = 0;

  constructor(chunkSize: number, ackPath: AckPathDelay, roundTrip: number, now: number) {
    this.#chunkSize = chunkSize;
    this.#ackPath = ackPath;
    this.#min = Math.max(MIN_WINDOW_CHUNKS, MIN_WINDOW_BYTES / chunkSize);
    this.#size = this.#min;
    this.roundTrip = this.lowest = roundTrip;
    this.#base = roundTrip;
    this.#baseAt = now;
  }

  /** The round trip of the empty link, in milliseconds. */
  get base(): number {
    return this.#base;
  }

  get probing(): boolean {
    return this.#phase === "probing";
  }

  /** A window for other links over the same path, which starts from what this one knows. */
  fork(now: number): SendWindow {
    const window = new SendWindow(this.#chunkSize, this.#ackPath, this.#base, now);
    window.#size = this.#size;
    return window;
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
      if (inFlight !== MIN_WINDOW_CHUNKS) return inFlight > MIN_WINDOW_CHUNKS;
    } else {
      const spacing = Math.max(this.#min / 2, size / 8, Math.min(this.#spacing, size * 0.75));
      // In a conversation little is in flight, and the answers carry the acknowledgements.
      if (Math.min(++this.#sinceRequest, inFlight) < spacing) return false;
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
    this.roundTrip = now - marker.sentAt;
    this.onPathMeasured(this.roundTrip, now);

    if (this.#phase === "probing") {
      this.#phase = "steady";
      this.#base = this.roundTrip;
      this.#baseAt = now;
      return false;
    }
    this.#resize(count - marker.acknowledged);
    if (this.#used && now - this.#baseAt > BASE_LIFETIME) this.#phase = "probing";
    this.#used = false;
    return this.#phase === "probing";
  }

  /** A round trip that is close to the lowest confirms it, and saves a probe. */
  onPathMeasured(roundTrip: number, now: number): void {
    if (roundTrip <= this.#base * 1.05) this.#baseAt = now;
    this.#base = Math.min(this.#base, roundTrip);
    this.lowest = Math.min(this.lowest, roundTrip);
  }

  /** Chunks in flight were withdrawn, so the one being timed may never be acknowledged. */
  forgetMarker(): void {
    this.#marker = undefined;
  }

  /** `delivered` is what was acknowledged in the latest round trip. */
  #resize(delivered: number): void {
    const latest = delivered / Math.max(this.roundTrip, 0.01);
    if (this.#rates.push(latest) > RATES_KEPT) this.#rates.shift();
    const rate = Math.max(...this.#rates);
    // The peer's clock is its own word, so it can explain no more than the delay that we measured.
    const back = Math.min(this.#ackPath.queue, this.roundTrip - this.#base);
    const queue = queueGoal(this.#base) + this.headroom;
    const ahead = this.roundTrip - back - this.#base;
    this.#spacing = rate * Math.min(this.#ackPath.usualQueue * ACK_SPACING, MAX_ACK_DELAY);
    if (!this.#used && ahead <= queue) return;

    // The two extra chunks make senders that share a queue drift towards equal shares.
    const fitting = rate * (this.#base + queue + back) + this.#spacing + 2;
    // A round with no queue vouches only for what was in flight in it.
    const stepped =
      ahead > queue / 2 ? Math.max(fitting, this.#size / 2) : Math.max(fitting, this.#size, 2 * delivered);
    const most = Math.min(this.#size * 2, MAX_WINDOW_BYTES / this.#chunkSize);
    this.#size = Math.round(Math.max(Math.min(stepped, most), this.#min));
  }
}
