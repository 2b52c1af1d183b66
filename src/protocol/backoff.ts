const FIRST_DELAY = 100;
const MAX_DELAY = 5000;

/** The wait before the next dial: none at first, then doubling, with jitter. */
export class Backoff {
  readonly #random: () => number;
  #failures = 0;

  constructor(random: () => number = Math.random) {
    this.#random = random;
  }

  get delay(): number {
    if (this.#failures === 0) return 0;
    return Math.min(FIRST_DELAY * 2 ** (this.#failures - 1), MAX_DELAY) * (0.5 + this.#random() / 2);
  }

  fail(): void {
    this.#failures++;
  }

  reset(): void {
    this.#failures = 0;
  }

  /** A link that died at once did not work, and redialling it without a pause would spin. */
  onLinkEnded(lifetime: number): void {
    this.#failures = lifetime < FIRST_DELAY ? 1 : 0;
  }
}
