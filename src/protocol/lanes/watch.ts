import type { Clock, Timer } from "../clock.js";
import type { SendWindow } from "../session/send-window.js";
import type { WayBack } from "../session/way-back.js";
import type { Lane } from "./lane.js";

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

/** What lanes need from the session's main link. */
export interface MainLink {
  readonly window: SendWindow;
  readonly wayBack: WayBack;
  readonly inFlight: number;
  wake(): void;
  ping(): void;
  /** Sends a report at the end of this turn. */
  acknowledge(): void;
}

/** Watches the path and the lanes from the main link, which has no bulk data of its own to wait behind. */
export class Watch {
  /** Shared by all the lanes. */
  readonly window: SendWindow;

  readonly #clock: Clock;
  readonly #main: MainLink;
  readonly #chunkSize: number;
  #timer: Timer | undefined;

  constructor(clock: Clock, main: MainLink, chunkSize: number) {
    this.#clock = clock;
    this.#main = main;
    this.#chunkSize = chunkSize;
    this.window = main.window.fork(clock.now());
  }

  /** Each ping costs a chunk each way, so there are some only while data is on lanes. */
  pingWhile(busy: () => boolean): void {
    if (this.#timer !== undefined || !busy()) return;
    const forWayBack = Math.min(INTERVAL_BACK_QUEUES * this.#main.wayBack.usualQueue, MAX_BACK_INTERVAL);
    const interval = Math.max(MIN_INTERVAL, INTERVAL_ROUND_TRIPS * this.window.base, forWayBack);
    this.#timer = this.#clock.after(interval, () => {
      this.#timer = undefined;
      if (busy()) this.#main.ping();
      this.pingWhile(busy);
    });
  }

  /** Returns the queue that the ping met on its way out, in milliseconds. */
  onPong(pingedAt: number, now: number): number {
    this.window.onPathMeasured(now - pingedAt, now);
    return Math.max(0, now - pingedAt - this.window.base - this.#main.wayBack.queue);
  }

  /** A pong brings every lane's count. So a lane that is far behind it has stalled, and the way back has not. */
  stalled(lanes: Lane[], pingedAt: number, queue: number): Lane[] {
    const roundTrips = STALL_ROUND_TRIPS + this.#chunkSize / SLOWEST_BYTES;
    const patience = Math.max(MIN_STALL, roundTrips * (this.window.base + queue));
    return lanes.filter(
      ({ parcels, waitingSince }) => parcels.length > 0 && pingedAt - waitingSince > patience,
    );
  }

  stop(): void {
    this.#timer?.cancel();
  }
}
