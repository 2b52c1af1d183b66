import type { Clock, Timer } from "../clock.js";

/** Hands out exactly `rate` beats a second. Beats that a late timer missed are made up, to a second's worth. */
export class Metronome {
  #timer: Timer;

  constructor(clock: Clock, rate: number, onBeats: (count: number) => void) {
    const interval = 1000 / rate;
    const start = clock.now();
    let given = 0;
    const beat = (): void => {
      const elapsed = clock.now() - start;
      const due = Math.floor(elapsed / interval);
      const count = Math.min(due - given, rate);
      given = due;
      this.#timer = clock.after(Math.max(1, Math.ceil((due + 1) * interval - elapsed)), beat);
      if (count > 0) onBeats(count);
    };
    this.#timer = clock.after(interval, beat);
  }

  stop(): void {
    this.#timer.cancel();
  }
}
