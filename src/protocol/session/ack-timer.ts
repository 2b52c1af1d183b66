import type { Clock, Timer } from "../clock.js";

/** How long an acknowledgement that nobody asked for waits for a chunk to ride on, in milliseconds. */
export const ACK_DELAY = 200;

/** Calls `onDue` when something has gone unacknowledged for the delay. It sets one timer in each delay at most. */
export class AckTimer {
  readonly #clock: Clock;
  readonly #onDue: () => void;
  #owedSince: number | undefined;
  #timer: Timer | undefined;

  constructor(clock: Clock, onDue: () => void) {
    this.#clock = clock;
    this.#onDue = onDue;
  }

  owe(now: number): void {
    this.#owedSince ??= now;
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
    const left = this.#owedSince + ACK_DELAY - this.#clock.now();
    if (left >= 1) this.#timer = this.#clock.after(left, this.#check);
    else this.#onDue();
  };
}
