/** Calls out of a session and its streams. They wait here until a change of state is complete, and never nest. */
export class EventQueue {
  readonly #events: (() => void)[] = [];
  #running = false;

  push(event: () => void): void {
    this.#events.push(event);
  }

  /** Inside an event this does nothing, since the outer call goes on to the rest. */
  run(): void {
    if (this.#running || this.#events.length === 0) return;
    this.#running = true;
    let done = 0;
    try {
      while (done < this.#events.length) this.#events[done++]?.();
    } finally {
      this.#events.splice(0, done);
      this.#running = false;
    }
  }
}
