export function median(values) {
  const sorted = values.toSorted((a, b) => a - b);
  const middle = (sorted.length - 1) / 2;
  return (sorted[Math.floor(middle)] + sorted[Math.ceil(middle)]) / 2;
}

/** The outcome of every trial, looked up by the names of row and contender. A failed trial has no figures. */
export class Results {
  #trials = [];

  /** Takes `{ row, contender, round }` with either `figures` or `error`. */
  add(trial) {
    this.#trials.push(trial);
  }

  get failures() {
    return this.#trials.filter((trial) => trial.error);
  }

  trials(row, contender) {
    return this.#trials.filter((trial) => trial.row === row && trial.contender === contender);
  }

  /** All three are NaN when there is no figure. */
  summary(row, contender, metric) {
    const values = this.trials(row, contender)
      .map((trial) => trial.figures?.[metric])
      .filter(Number.isFinite);
    if (values.length === 0) return { median: Number.NaN, min: Number.NaN, max: Number.NaN };
    return { median: median(values), min: Math.min(...values), max: Math.max(...values) };
  }
}
