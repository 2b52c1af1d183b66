/** The part of a budget that may be promised to peers as credit. */
const PROMISED_SHARE = 1 / 4;
/** The same for credit that a reader has earned. Paused readers keep what they were promised, and earn no more. */
const EARNED_SHARE = 3 / 4;
/** The part of the credit not promised to other streams that one stream may have. */
const STREAM_SHARE = 1 / 3;
/** As multiples of the limit: where memory must be taken back, and where enough has been. */
const CEILING = 1.5;
const RELIEF = 1.25;

/** Bounds the memory that buffers pin. A key's budget also draws on its parent, the process's. */
export class Budget {
  /** Called for each charge that leaves the budget above its ceiling. */
  onOverrun: (() => void) | undefined;
  /** A reload can change it. */
  limit: number;

  readonly #parent: Budget | undefined;
  #held = 0;
  #promised = 0;

  constructor(limit: number, parent?: Budget) {
    this.limit = limit;
    this.#parent = parent;
  }

  get held(): number {
    return this.#held;
  }

  get promised(): number {
    return this.#promised;
  }

  /** While this holds, new streams are refused and no credit or window grows. */
  get full(): boolean {
    return this.#held >= this.limit || this.#parent?.full === true;
  }

  /** While this holds, writers get no further ahead of the link than they must. */
  get tight(): boolean {
    return this.#held >= this.limit / 2 || this.#parent?.tight === true;
  }

  /** What can be charged before it is full. */
  get room(): number {
    return Math.min(this.limit - this.#held, this.#parent?.room ?? Number.POSITIVE_INFINITY);
  }

  get relieved(): boolean {
    return this.#held <= this.limit * RELIEF;
  }

  /** Charges for memory that is now pinned. A negative amount frees it. */
  hold(bytes: number): void {
    this.#held += bytes;
    if (bytes > 0 && this.#held > this.limit * CEILING) this.onOverrun?.();
    this.#parent?.hold(bytes);
  }

  /** Charges for credit beyond a stream's initial credit. A negative amount frees it. */
  promise(bytes: number): void {
    this.#promised += bytes;
    this.#parent?.promise(bytes);
  }

  /** How much more may be promised to a stream that has been promised `own`, and has earned `earned` in all. */
  promisable(own: number, earned: number): number {
    if (this.full) return 0;
    const within = (share: number): number => (this.limit * share - this.#promised + own) * STREAM_SHARE;
    const total = Math.max(within(PROMISED_SHARE), Math.min(within(EARNED_SHARE), earned));
    const here = Math.max(0, Math.floor(total) - own);
    return Math.min(here, this.#parent?.promisable(own, earned) ?? here);
  }
}
