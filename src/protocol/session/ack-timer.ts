import type { Clock, Timer } from "../clock.js";
import { MAX_ACK_DELAY } from "../congestion/send-window.js";

/**
 * How long an acknowledgement that nobody asked for waits for a chunk that leaves anyway, in milliseconds. While
 * more chunks keep coming it waits longer, since their sender asks as often as the way back can bear.
 */
const ACK_DELAY = 200;

/** Calls `onDue` when something has gone unacknowledged for too long. It sets no timer for each chunk. */
export class AckTimer {
  readonly #clock: Clock;
  readonly #longest: number;
  readonly #onDue: () => void;
  #owedSince: number | undefined;
  #receivedAt = 0;
  #timer: Timer | undefined;

  /** Only a peer that knows of lanes expects the longer delay. */
  constructor(clock: Clock, knowsLanes: boolean, onDue: () => void) {
    this.#clock = clock;
    this.#longest = knowsLanes ? MAX_ACK_DELAY : ACK_DELAY;
    this.#onDue = onDue;
  }

  owe(now: number): void {
    this.#owedSince ??= now;
    this.#receivedAt = now;
    this.#timer ??= this.#clock.after(ACK_DELAY, this.#check);
  }

  paid(): void {
    this.#owedSince = undefined;
  }

  stop(): void {
    this.#timer?.cancel();
    this.#timer = this.#owedSince = undefined;
  }

  readonly #check = (): void => {
    this.#timer = undefined;
    if (this.#owedSince === undefined) return;
    const left = Math.min(this.#receivedAt + ACK_DELAY, this.#owedSince + this.#longest) - this.#clock.now();
    if (left >= 1) this.#timer = this.#clock.after(left, this.#check);
    else this.#onDue();
  };
}
