import type { Clock, Timer } from "../../protocol/clock.js";
import type { Budget } from "../../protocol/memory/budget.js";
import { Charge } from "../charge.js";

/** How long a datagram may wait for a stream or a socket that is backed up, in milliseconds. */
export const MAX_AGE = 1000;
const MAX_BYTES = 1024 * 1024;
/** The bound while the budget is tight, so that datagrams leave room in it for new streams. */
const MAX_BYTES_WHEN_TIGHT = 16 * 1024;
/** What a waiting datagram costs beyond its length. It also bounds the number of empty ones. */
export const OVERHEAD_BYTES = 256;

/** How much one queue of datagrams may hold now. */
export function queueLimit(budget: Budget): number {
  return budget.tight ? MAX_BYTES_WHEN_TIGHT : MAX_BYTES;
}

/** Datagrams that wait, bounded by size, by age and by a budget. The oldest make room. */
export class DatagramQueue {
  readonly #budget: Budget;
  readonly #clock: Clock;
  readonly #maxAge: number;
  readonly #charge: Charge;
  readonly #entries: { bytes: Buffer; expires: number }[] = [];
  #timer: Timer | undefined;

  /** `maxAge` is in milliseconds. */
  constructor(budget: Budget, clock: Clock, maxAge: number) {
    this.#budget = budget;
    this.#clock = clock;
    this.#maxAge = maxAge;
    this.#charge = new Charge(budget);
  }

  get empty(): boolean {
    return this.#entries.length === 0;
  }

  add(datagram: Uint8Array): void {
    if (this.#budget.full) return;
    const cost = datagram.length + OVERHEAD_BYTES;
    while (!this.empty && this.#charge.bytes + cost > queueLimit(this.#budget)) this.#removeOldest();
    // A copy in memory of its own, since a view could pin far more than its length.
    const bytes = Buffer.allocUnsafeSlow(datagram.length);
    bytes.set(datagram);
    this.#entries.push({ bytes, expires: this.#clock.now() + this.#maxAge });
    this.#charge.bytes += cost;
    this.#timer ??= this.#clock.after(this.#maxAge, () => this.#sweep());
  }

  /** Removes the oldest datagram that is not too old. */
  shift(): Buffer | undefined {
    this.#expire();
    return this.#removeOldest();
  }

  /** Empties the queue, and returns the datagrams that are not too old. */
  takeAll(): Buffer[] {
    const all: Buffer[] = [];
    for (let next = this.shift(); next; next = this.shift()) all.push(next);
    return all;
  }

  #expire(): void {
    const now = this.#clock.now();
    while (this.#entries[0] && this.#entries[0].expires <= now) this.#removeOldest();
  }

  /** Gives the memory back even if nobody adds or takes a datagram any more. */
  #sweep(): void {
    this.#expire();
    if (!this.empty) this.#timer = this.#clock.after(this.#maxAge, () => this.#sweep());
  }

  #removeOldest(): Buffer | undefined {
    const bytes = this.#entries.shift()?.bytes;
    if (bytes) this.#charge.bytes -= bytes.length + OVERHEAD_BYTES;
    if (this.empty) {
      this.#timer?.cancel();
      this.#timer = undefined;
    }
    return bytes;
  }
}
