import { AckPathDelay } from "./ack-path-delay.js";
import { LanePlanner } from "./lane-planner.js";
import { SendWindow } from "./send-window.js";

/** The time between two pings, in milliseconds: at least this, and longer on a long path or a thin way back. */
const MIN_INTERVAL = 80;
const INTERVAL_ROUND_TRIPS = 1.5;
const INTERVAL_BACK_QUEUES = 15;
const MAX_BACK_INTERVAL = 1500;
/** A lane has stalled when it lags the main link by this many round trips, and this many milliseconds. */
const STALL_ROUND_TRIPS = 4;
const MIN_STALL = 600;
/** What TCP still moves in a round trip on a very lossy path. A large chunk is given that much longer. */
const SLOWEST_BYTES = 4096;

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

  readonly #chunkSize: number;
  /** What the latest ping met on its way out, in milliseconds. */
  #queue = 0;

  constructor(chunkSize: number, mostLanes: number, roundTrip: number, now: number) {
    this.#chunkSize = chunkSize;
    this.planner = new LanePlanner(mostLanes);
    this.window = new SendWindow(chunkSize, this.ackPath, roundTrip, now);
  }

  /** How often to ping while data is on lanes, in milliseconds. Each ping costs a chunk each way. */
  get pingInterval(): number {
    const forAckPath = Math.min(INTERVAL_BACK_QUEUES * this.ackPath.usualQueue, MAX_BACK_INTERVAL);
    return Math.max(MIN_INTERVAL, INTERVAL_ROUND_TRIPS * this.#bulkWindow.base, forAckPath);
  }

  /** How long a lane may make no progress while the main link answers, in milliseconds. */
  get stallTimeout(): number {
    const roundTrips = STALL_ROUND_TRIPS + this.#chunkSize / SLOWEST_BYTES;
    return Math.max(MIN_STALL, roundTrips * (this.#bulkWindow.base + this.#queue));
  }

  /** Bulk data has found its window full. */
  onHeldBack(now: number): void {
    this.planner.onHeldBack(now, this.#bulkWindow);
  }

  onLaneOpened(now: number): void {
    this.laneWindow ??= this.window.fork(now);
  }

  onLaneClosed(lanesLeft: number): void {
    if (lanesLeft === 0) this.laneWindow = undefined;
    else this.laneWindow?.forgetMarker();
  }

  /** Answers as `SendWindow.onAcknowledged` does. */
  onLaneAcknowledged(chunks: number, now: number): boolean {
    this.deliveredOnLanes += chunks;
    return this.laneWindow?.onAcknowledged(this.deliveredOnLanes, now) === true;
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
    if (laneWindow.probing) planner.onProbe();
    else planner.onMeasure({ now, queue, base, lowest, backQueue: ackPath.usualQueue, delivered, lanes });
    laneWindow.headroom = planner.headroom;
    this.#queue = queue;
  }

  get #bulkWindow(): SendWindow {
    return this.laneWindow ?? this.window;
  }
}
