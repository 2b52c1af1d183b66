import type { Clock } from "../protocol/clock.js";

const PERIOD = 10_000;
/** Different subjects that one kind of line may name in a period. */
const MAX_SUBJECTS = 20;
/** Lines about links, sessions and ports that one peer may cause in a period. */
const MAX_LINES = 200;

interface Period {
  start: number;
  subjects: Set<string>;
  suppressed: number;
}

/** Keeps peers from flooding the log: one line for each kind and subject in ten seconds. Kinds are our own. */
export class Throttle {
  readonly #clock: Clock;
  readonly #periods = new Map<string, Period>();

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  /** `undefined` to stay quiet. Otherwise fields to add to the line, which count the lines left out. */
  allow(kind: string, subject = ""): { suppressed?: number } | undefined {
    const now = this.#clock.now();
    let period = this.#periods.get(kind);
    if (period === undefined || now - period.start >= PERIOD) {
      period = { start: now, subjects: new Set(), suppressed: period?.suppressed ?? 0 };
      this.#periods.set(kind, period);
    }
    if (period.subjects.has(subject) || period.subjects.size >= MAX_SUBJECTS) {
      period.suppressed++;
      return undefined;
    }
    const { suppressed } = period;
    period.subjects.add(subject);
    period.suppressed = 0;
    return suppressed > 0 ? { suppressed } : {};
  }
}

/** Lets every line through until there have been too many in ten seconds. */
export class Allowance {
  readonly #clock: Clock;
  #start = 0;
  #lines = 0;
  #suppressed = 0;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  /** Answers as `Throttle.allow` does. */
  take(): { suppressed?: number } | undefined {
    const now = this.#clock.now();
    if (now - this.#start >= PERIOD) [this.#start, this.#lines] = [now, 0];
    const suppressed = this.#suppressed;
    this.#suppressed = ++this.#lines > MAX_LINES ? suppressed + 1 : 0;
    if (this.#suppressed > 0) return undefined;
    return suppressed > 0 ? { suppressed } : {};
  }
}
