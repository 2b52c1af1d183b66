const PERIOD = 10_000;
/** Different subjects that one kind of line may name in a period. */
const MAX_SUBJECTS = 20;

interface Period {
  start: number;
  subjects: Set<string>;
  suppressed: number;
}

/** Keeps peers from flooding the log: one line for each kind and subject in ten seconds. Kinds are our own. */
export class Throttle {
  readonly #periods = new Map<string, Period>();

  /** `undefined` to stay quiet. Otherwise fields to add to the line, which count the lines left out. */
  allow(kind: string, subject = ""): { suppressed?: number } | undefined {
    const now = performance.now();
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
