/** Joins arrive in any order. One that is this far behind the highest number counts as spent. */
const REMEMBERED = 256;

/** Remembers which lane numbers a session has used, so that an old count can never be taken for a new lane's. */
export class LaneNumbers {
  readonly #spent = new Set<number>();
  #floor = 0;

  /** True the first time only. */
  claim(number: number): boolean {
    if (number <= this.#floor || this.#spent.has(number)) return false;
    this.#spent.add(number);
    this.#floor = Math.max(this.#floor, number - REMEMBERED);
    if (this.#spent.size > 2 * REMEMBERED) {
      for (const spent of this.#spent) if (spent <= this.#floor) this.#spent.delete(spent);
    }
    return true;
  }
}
