/** A clock that jumps from one event to the next. Events at one time run in the order they were made. */
export class SimulatedClock {
  #now = 0;
  /** Latest first. */
  #events = [];

  now() {
    return this.#now;
  }

  /** A test adds to this to make the machine sleep. */
  slept = 0;

  wall() {
    return this.#now + this.slept;
  }

  after(ms, task) {
    const event = { at: this.#now + ms, task };
    let [low, high] = [0, this.#events.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (this.#events[middle].at > event.at) low = middle + 1;
      else high = middle;
    }
    this.#events.splice(low, 0, event);
    return { cancel: () => (event.task = undefined) };
  }

  defer(task) {
    this.after(0, task);
  }

  get pending() {
    return this.#events.filter((event) => event.task).length;
  }

  /** Runs for `ms`, or until `done()` holds. */
  run(ms, done = () => false) {
    const end = this.#now + ms;
    while (this.#events.at(-1)?.at <= end) {
      if (done()) return;
      const { at, task } = this.#events.pop();
      this.#now = at;
      task?.();
    }
    if (!done()) this.#now = end;
  }
}
