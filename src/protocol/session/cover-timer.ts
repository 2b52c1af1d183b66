import type { Clock, Timer } from "../clock.js";

/** Makes exactly `rate` chunks due in each second. Those that a late timer missed are made up, to a second's worth. */
export class CoverTimer {
  /** The chunks that are due and have not left. */
  due = 0;
  #timer: Timer;

  constructor(clock: Clock, rate: number, onDue: () => void) {
    const interval = 1000 / rate;
    const start = clock.now();
    let counted = 0;
    const tick = (): void => {
      const elapsed = clock.now() - start;
      const total = Math.floor(elapsed / interval);
      this.due = Math.min(this.due + total - counted, rate);
      counted = total;
      this.#timer = clock.after(Math.max(1, Math.ceil((total + 1) * interval - elapsed)), tick);
      onDue();
    };
    this.#timer = clock.after(interval, tick);
  }

  stop(): void {
    this.#timer.cancel();
  }
}
