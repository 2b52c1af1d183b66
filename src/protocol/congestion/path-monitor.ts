import { AckPathDelay } from "./ack-path-delay.js";
import { LanePlanner } from "./lane-planner.js";
import { RoundTripCounter } from "./round-trip-counter.js";
import { MIN_WINDOW_CHUNKS, SendWindow } from "./send-window.js";

/** The time between two pings, in milliseconds: at least this, and longer on a long path or a thin way back. */
const MIN_INTERVAL = 80;
const INTERVAL_ROUND_TRIPS = 1.5;
/** On a thin path, so many chunks of data go between two pings, unless that takes longer than this. */
const INTERVAL_CHUNKS = 16;
const MAX_THIN_INTERVAL = 200;
const INTERVAL_BACK_QUEUES = 15;
const MAX_BACK_INTERVAL = 1500;
/** A lane has stalled when it lags the main link by this many round trips, and this many milliseconds. */
const STALL_ROUND_TRIPS = 4;
const MIN_STALL = 600;
/** What TCP still moves in a round trip on a very lossy path. A large chunk is given that much longer. */
const SLOWEST_BYTES = 4096;
/** How much a new lane may carry in a round trip, as a multiple of what it has shown that it can. */
const HANDOVER_GAIN = 1.75;
/** After so many round trips, a lane's slow start is over. */
const SLOW_START_ROUND_TRIPS = 16;

/**
 * What is known of the path that one main link takes. While lanes carry the bulk data, pings on the main link have
 * none to wait behind, so they measure the queue in the path itself.
 */
export class PathMonitor {
  readonly ackPath: AckPathDelay = new AckPathDelay();
  readonly planner: LanePlanner;
  /** The main link's. */
  readonly window: SendWindow;
  /** Shared by all the lanes, while there are any. */
  laneWindow: SendWindow | undefined;
  /** The chunks that have been acknowledged, on all lanes together. */
  deliveredOnLanes = 0;
  /** The payload bytes that arrive from the peer, on all links. */
  readonly incoming: RoundTripCounter = new RoundTripCounter();

  readonly #chunkSize: number;
  /** What the latest ping met on its way out, in milliseconds. */
  #queue = 0;
  /** From when a first lane opens until it has taken over the bulk data. */
  #handingOver = false;
  #laneOpenedAt = Number.NEGATIVE_INFINITY;

  constructor(chunkSize: number, mostLanes: number, roundTrip: number, now: number) {
    this.#chunkSize = chunkSize;
    this.planner = new LanePlanner(mostLanes, chunkSize);
    this.window = new SendWindow(chunkSize, this.ackPath, roundTrip, now);
  }

  /** How often to ping while data is on lanes, in milliseconds. Each ping costs a chunk each way. */
  get pingInterval(): number {
    const forAckPath = Math.min(INTERVAL_BACK_QUEUES * this.ackPath.usualQueue, MAX_BACK_INTERVAL);
    const { base, rate } = this.#bulkWindow;
    const forRate = Math.min(INTERVAL_CHUNKS / rate, MAX_THIN_INTERVAL);
    return Math.max(MIN_INTERVAL, INTERVAL_ROUND_TRIPS * base, forAckPath, forRate);
  }

  /** How long a lane may make no progress while the main link answers, in milliseconds. */
  get stallTimeout(): number {
    const roundTrips = STALL_ROUND_TRIPS + this.#chunkSize / SLOWEST_BYTES;
    return Math.max(MIN_STALL, roundTrips * (this.#bulkWindow.base + this.#queue));
  }

  /**
   * How many chunks the main link may have in flight and still take bulk data. A new lane begins in TCP's slow start,
   * so the main link gives way only by what the lane's next round trip can carry.
   */
  get bulkOnMain(): number {
    if (this.laneWindow === undefined) return Number.POSITIVE_INFINITY;
    return this.#handingOver ? this.window.goal - this.bulkOnLanes : 0;
  }

  /**
   * The most chunks that lanes may have in flight, whatever their window. During a handover, more would wait in the
   * new lane's buffer, and hold up the bytes behind them that the main link has delivered.
   */
  get bulkOnLanes(): number {
    if (!this.#handingOver) return Number.POSITIVE_INFINITY;
    return Math.max(MIN_WINDOW_CHUNKS, Math.round(HANDOVER_GAIN * (this.laneWindow?.peak ?? 0)));
  }

  /** Bulk data has found its window full. */
  onHeldBack(now: number): void {
    this.planner.onHeldBack(now, this.#bulkWindow);
  }

  onLaneOpened(now: number): void {
    this.laneWindow?.addConnection();
    // A thin way back cannot carry the acknowledgements of two windows.
    this.#handingOver = this.laneWindow === undefined && !this.ackPath.thin;
    this.#laneOpenedAt = now;
    this.laneWindow ??= this.window.fork(now);
  }

  onLaneClosed(lanesLeft: number): void {
    if (lanesLeft === 0) this.laneWindow = undefined;
    else this.laneWindow?.forgetMarker();
  }

  /** Answers as `SendWindow.onAcknowledged` does. */
  onLaneAcknowledged(chunks: number, now: number): boolean {
    const { laneWindow, window } = this;
    this.deliveredOnLanes += chunks;
    if (laneWindow === undefined) return false;
    const probes = laneWindow.onAcknowledged(this.deliveredOnLanes, now);
    if (!this.#handingOver) return probes;
    // The queue that the main link keeps would stop the lane's window from growing.
    laneWindow.raiseTo(this.bulkOnLanes);
    // Loss can hold a lane just short of half the goal, which leaves the main link too little data to show that loss.
    const settled = now - this.#laneOpenedAt > SLOW_START_ROUND_TRIPS * laneWindow.base;
    const warm = 2 * laneWindow.peak >= window.goal || (settled && laneWindow.peak >= this.bulkOnMain);
    this.#handingOver = !this.planner.onHandover(window, laneWindow, now) && !warm;
    if (warm) {
      laneWindow.raiseTo(window.goal);
      this.planner.onLaneWarm(laneWindow);
    }
    laneWindow.headroom = this.planner.headroom.value;
    return probes;
  }

  onPong(roundTrip: number, lanes: number, now: number): void {
    const { planner, ackPath, laneWindow } = this;
    this.window.roundTrip = roundTrip;
    this.window.onPathMeasured(roundTrip, now);
    if (laneWindow === undefined) return;
    laneWindow.onPathMeasured(roundTrip, now);
    const { base } = laneWindow;
    const { lowest } = this.window;
    const delivered = this.deliveredOnLanes * this.#chunkSize;
    const queue = Math.max(0, roundTrip - base - ackPath.queue);
    if (laneWindow.phase === "probing" || this.#handingOver) planner.forgetMeasures();
    else planner.onMeasure({ now, queue, base, lowest, backQueue: ackPath.usualQueue, delivered, lanes });
    laneWindow.headroom = planner.headroom.value;
    this.#queue = queue;
  }

  get #bulkWindow(): SendWindow {
    return this.laneWindow ?? this.window;
  }
}
