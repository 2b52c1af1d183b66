import { queueGoal } from "./send-window.js";

/** The weight of the latest measure in the mean rate. */
const SMOOTHING = 1 / 4;
/** The part of an error that one measure corrects. The window takes a few round trips to follow, so more would swing. */
const GAIN = 1 / 2;
/** The queue to aim for in the path, as a part of the window's own goal. */
const AIM = 1 / 6;
/** The most that lanes may hold in their own kernel buffers, in round trips. */
const MAX_ROUND_TRIPS = 2;
/** A shorter queue may cost the mean rate no more than this part of its best. Jitter would else pass for a queue. */
const MAX_SACRIFICE = 0.1;

/**
 * Corrects the lanes' window by what pings show. Chunks that wait in a lane's own buffer delay nobody, so the window
 * may be larger while the path has no queue. Many lanes together can overfill the path, and then it must be smaller.
 */
export class Headroom {
  /** How much longer than on one link chunks may take, in milliseconds. It can be negative. */
  value = 0;

  #meanRate = 0;
  #bestMeanRate = 0;

  /** `rate` is in chunks a millisecond. */
  onMeasure(queue: number, rate: number, base: number, lanes: number, mayShrink: boolean): void {
    const goal = queueGoal(base);
    this.#meanRate += (rate - this.#meanRate) * SMOOTHING;
    this.#bestMeanRate = Math.max(this.#bestMeanRate, this.#meanRate);
    // On a thin path a ping waits for the chunks ahead of it, however small the window.
    const aim = goal * AIM + Math.min(3 / this.#meanRate, goal);
    const shrinks = mayShrink && this.#meanRate > this.#bestMeanRate * (1 - MAX_SACRIFICE);
    const least = shrinks ? -goal : Math.min(0, this.value + goal / 8);
    // What waits in the buffer of a single lane cannot move to lanes that come later.
    const most = lanes > 1 ? base * MAX_ROUND_TRIPS : goal;
    const step = this.value > 0 ? goal / 3 - queue : (aim - queue) * GAIN;
    this.value = Math.min(Math.max(this.value + step, least), most);
  }
}
