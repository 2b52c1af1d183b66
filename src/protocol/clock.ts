export interface Timer {
  cancel(): void;
}

/** All that the protocol knows of time, so that a test can supply its own. */
export interface Clock {
  /** Milliseconds since some fixed moment. It never goes back. */
  now(): number;
  /** Milliseconds by the calendar. It can jump, but unlike `now` it runs on while the machine sleeps. */
  wall(): number;
  after(ms: number, task: () => void): Timer;
  /** Runs the task at the end of this turn of the event loop, after pending input has been read. */
  defer(task: () => void): void;
}

// The global is a getter, and this is read for every batch of chunks.
const { performance } = globalThis;

export const systemClock: Clock = {
  now: () => performance.now(),
  wall: Date.now,
  after(ms: number, task: () => void): Timer {
    const timeout = setTimeout(task, ms);
    return { cancel: () => clearTimeout(timeout) };
  },
  defer: (task) => void setImmediate(task),
};
