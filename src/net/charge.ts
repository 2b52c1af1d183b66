import type { Budget } from "../protocol/memory/budget.js";

/** What one holder of memory outside the streams' own queues counts toward a budget. */
export class Charge {
  readonly #budget: Budget;
  #bytes = 0;

  constructor(budget: Budget) {
    this.#budget = budget;
  }

  get bytes(): number {
    return this.#bytes;
  }

  set bytes(bytes: number) {
    const change = bytes - this.#bytes;
    this.#bytes = bytes;
    if (change !== 0) this.#budget.hold(change);
  }
}
