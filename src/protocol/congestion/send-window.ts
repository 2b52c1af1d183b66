import type { AckPathDelay } from "./ack-path-delay.js";
import { SlowStart } from "./slow-start.js";

/** The longest that a receiver keeps back an acknowledgement that nobody asked for, in milliseconds. */
export const MAX_ACK_DELAY = 600;
export const MAX_WINDOW_BYTES = 32 * 1024 * 1024;
/** What a session starts with, and keeps however short memory is. */
const INITIAL_WINDOW_BYTES = 64 * 1024;
/** What a new TCP connection sends in its first round trip, behind the handshake. */
const TCP_INITIAL_BYTES = 8 * 1024;
export const MIN_WINDOW_CHUNKS = 4;
/** A chunk is overdue when it has taken this many times as long as the window allows for, and this many milliseconds. */
const OVERDUE_FACTOR = 2;
const OVERDUE_SLACK = 100;
/** After a pause of a round trip and this many milliseconds, TCP begins its slow start again. */
const TCP_IDLE = 200;
/** The queue to aim for is this part of the empty link's round trip, plus the slack in milliseconds. */
const QUEUE_SHARE = 0.25;
const SLACK = 20;
/** How long a measure of the empty link's round trip is trusted, in milliseconds. */
const BASE_LIFETIME = 10_000;
const RATES_KEPT = 3;
/** Acknowledgements are asked for this many times further apart than they queue on the way back. */
const ACK_SPACING = 5;

type Phase = "startup" | "steady" | "probing";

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
  /** Milliseconds more that chunks may take, where they are known to wait outside the path. It can be negative. */
  headroom = 0;
  /** The shortest round trip that was ever measured. Unlike the base, no probe on a busy machine raises it. */
  lowest: number;

  readonly #chunkSize: number;
  readonly #ackPath: AckPathDelay;
  readonly #initial: number;
  #size: number;
  /** "probing" empties the link for one round trip, to measure it without a queue of our own making. */
  #phase: Phase = "startup";
  #slowStart = new SlowStart();
  #acknowledged = 0;
  #acknowledgedAt: number;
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
    this.#size = this.#initial = Math.max(MIN_WINDOW_CHUNKS, INITIAL_WINDOW_BYTES / chunkSize);
    this.roundTrip = this.lowest = roundTrip;
    this.#base = roundTrip;
    this.#baseAt = this.#acknowledgedAt = now;
  }

  /** The round trip of the empty link, in milliseconds. */
  get base(): number {
    return this.#base;
  }

  /** Chunks a millisecond: the best of the latest rounds. */
  get rate(): number {
    return Math.max(0, ...this.#rates);
  }

  get latestRate(): number {
    return this.#rates.at(-1) ?? 0;
  }

  get phase(): Phase {
    return this.#phase;
  }

  /** The chunks that the best round trip since the latest startup began has delivered. */
  get peak(): number {
    return this.#slowStart.delivered.peak;
  }

  /** A window for a new connection over the same path. */
  fork(now: number): SendWindow {
    const window = new SendWindow(this.#chunkSize, this.#ackPath, this.#base, now);
    window.#size = this.#ackPath.thin ? this.#size : this.#tcpInitial;
    return window;
  }

  /** In chunks. What is in flight is held in memory, so the window is no larger than the `room` that is left. */
  size(room: number, now: number): number {
    if (this.#phase === "probing") return MIN_WINDOW_CHUNKS;
    // When the rate falls sharply, the round that shows it takes long, and more data would only queue behind it.
    if (this.#isOverdue(now - (this.#marker?.sentAt ?? now))) return MIN_WINDOW_CHUNKS;
    return Math.min(this.#size, Math.max(this.#initial, Math.floor(room / this.#chunkSize)));
  }

  /** The size that the path calls for, whatever holds it down for now. */
  get goal(): number {
    return this.#size;
  }

  raiseTo(chunks: number): void {
    this.#size = Math.max(this.#size, chunks);
  }

  /** Another connection shares the window, and begins in slow start. The round under way knows nothing of it. */
  addConnection(): void {
    this.#size += this.#tcpInitial;
    this.forgetMarker();
  }

  /** Notes a chunk that leaves under a window of `size`. True if the peer should acknowledge it at once. */
  onSent(number: number, acknowledged: number, size: number, now: number): boolean {
    const inFlight = number - acknowledged;
    this.#acknowledged = acknowledged;
    if (inFlight === 1) this.#onFirstInFlight(now);
    if (inFlight * 2 > size) this.#used = this.#slowStart.used = true;
    if (this.#phase === "probing") {
      if (inFlight !== MIN_WINDOW_CHUNKS) return inFlight > MIN_WINDOW_CHUNKS;
    } else if (Math.min(++this.#sinceRequest, inFlight) < Math.min(this.#requestSpacing, size)) {
      // In a conversation little is in flight, and the answers carry the acknowledgements.
      return false;
    }
    this.#sinceRequest = 0;
    this.#marker ??= { number, sentAt: now, acknowledged };
    return true;
  }

  /** True if the window has just closed for a probe, and the peer should acknowledge the rest at once. */
  onAcknowledged(count: number, now: number): boolean {
    this.#count(count, now);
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
    if (this.#phase === "steady" && this.#used && now - this.#baseAt > BASE_LIFETIME) this.#phase = "probing";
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

  get #tcpInitial(): number {
    return Math.max(MIN_WINDOW_CHUNKS, TCP_INITIAL_BYTES / this.#chunkSize);
  }

  /** A small window needs many acknowledgements, which a thin way back cannot carry. */
  get #floor(): number {
    return this.#ackPath.thin ? this.#initial : MIN_WINDOW_CHUNKS;
  }

  /** After a pause, TCP is in slow start again. The window keeps its size. */
  #onFirstInFlight(now: number): void {
    if (this.#phase === "probing" || now - this.#acknowledgedAt <= this.#base + TCP_IDLE) return;
    this.#phase = "startup";
    this.#slowStart = new SlowStart();
  }

  #isOverdue(waited: number): boolean {
    const allowed = this.#base + queueGoal(this.#base) + Math.max(this.headroom, 0) + this.#ackPath.queue;
    return !this.#ackPath.thin && waited > OVERDUE_FACTOR * allowed + OVERDUE_SLACK;
  }

  get #requestSpacing(): number {
    const size = this.#size;
    // The first request of a startup measures the path before there is a queue in it.
    if (this.peak === 0 && this.#marker === undefined && !this.#ackPath.thin) return MIN_WINDOW_CHUNKS;
    // While acknowledgements queue for longer than a round trip, the rate says little of what the path could carry.
    const few = this.#ackPath.thin && this.#ackPath.queue > this.#base ? size : this.#spacing;
    // A small window would run dry between two acknowledgements that are half of it apart.
    const least = size < this.#initial ? size / 3 : this.#initial / 2;
    return Math.max(least, size / 8, Math.min(few, size * 0.75));
  }

  /** In startup the window grows as TCP's does, by what is acknowledged, and so it keeps its lead. */
  #count(count: number, now: number): void {
    const fresh = count - this.#acknowledged;
    this.#slowStart.onAcknowledged(fresh, this.#base, now);
    this.#acknowledged = count;
    this.#acknowledgedAt = now;
    if (this.#phase === "startup" && this.#slowStart.over) this.#phase = "steady";
    if (this.#phase !== "startup" || !this.#slowStart.inUse) return;
    const most = Math.min(
      Math.min(this.#initial, this.peak) + this.#slowStart.lead,
      MAX_WINDOW_BYTES / this.#chunkSize,
    );
    this.#size = Math.max(this.#size, Math.min(this.#size + fresh, most));
  }

  /** `delivered` is what was acknowledged in the latest round trip. */
  #resize(delivered: number): void {
    const latest = delivered / Math.max(this.roundTrip, 0.01);
    if (this.#isOverdue(this.roundTrip / 2)) {
      // No slow start explains so long a wait. The rate has collapsed, and the older ones mean nothing.
      this.#rates.length = 0;
      this.#phase = "steady";
    }
    if (this.#rates.push(latest) > RATES_KEPT) this.#rates.shift();
    const { rate } = this;
    // The peer's clock is its own word, so it can explain no more than the delay that we measured.
    const back = Math.min(this.#ackPath.queue, this.roundTrip - this.#base);
    const queue = queueGoal(this.#base) + this.headroom;
    const ahead = this.roundTrip - back - this.#base;
    this.#spacing = rate * Math.min(this.#ackPath.usualQueue * ACK_SPACING, MAX_ACK_DELAY);
    if (this.#phase === "startup" || (!this.#used && ahead <= queue)) return;

    // The two extra chunks make senders that share a queue drift towards equal shares.
    const fitting = rate * (this.#base + queue + back) + this.#spacing + 2;
    // A round with no queue vouches only for what was in flight in it.
    const stepped =
      ahead > queue / 2
        ? Math.max(fitting, this.#rates.length > 1 ? this.#size / 2 : 0)
        : Math.max(fitting, this.#size, 2 * delivered);
    const most = Math.min(this.#size * 2, MAX_WINDOW_BYTES / this.#chunkSize);
    this.#size = Math.round(Math.max(Math.min(stepped, most), this.#floor));
  }
}
