import { ProtocolError } from "../errors.js";
import type { Budget } from "../memory/budget.js";

export const INITIAL_CREDIT = 64 * 1024;
const MAX_CREDIT = 32 * 1024 * 1024;
/** The credit that a reader earns for each byte that it takes. It counts when memory is contended. */
const EARNINGS = 1 / 4;
/** Credit comes back up to half a window late, and TCP's slow start doubles in each round trip. */
const ROUND_TRIPS_AHEAD = 4;

/**
 * How much a stream's peer may send. The window is what the peer may still send, plus what is buffered
 * here, plus what has been consumed and not yet granted again. All of it beyond the initial credit is
 * promised from the budget.
 */
export class Credit {
  readonly #budget: Budget;
  readonly #initial: number;
  #window: number;
  /** What the window is shrinking to. Credit cannot be taken back, only not renewed. */
  #goal: number;
  #unspent: number;
  #owed = 0;
  #sinceGrowth = 0;
  #consumed = 0;

  /** `budget` counts what is promised to the streams of this session alone. */
  constructor(budget: Budget, initial: number) {
    this.#budget = budget;
    this.#initial = this.#window = this.#goal = this.#unspent = initial;
  }

  /** What the peer may still send. */
  get unspent(): number {
    return this.#unspent;
  }

  get promised(): number {
    return this.#window - this.#initial;
  }

  /** Whether enough is owed to be worth a chunk, or a record in a chunk that leaves anyway. */
  get urgency(): "due" | "piggyback" | "none" {
    if (this.#owed * 4 < this.#window) return "none";
    return this.#owed * 2 < this.#window ? "piggyback" : "due";
  }

  /** Takes what is owed, to be sent to the peer. */
  grant(): number {
    const amount = this.#owed;
    this.#unspent += amount;
    this.#owed = 0;
    return amount;
  }

  onData(length: number): void {
    this.#spend(length);
    this.#sinceGrowth += length;
  }

  onConsumed(length: number): void {
    this.#consumed += length;
    this.#renew(length);
  }

  /** The peer ran out of credit. If the reader is not to blame, the window was too small. */
  onStarved(readerBusy: boolean, buffered: number): void {
    if (readerBusy) {
      if (buffered > this.#window / 2) this.#goal = Math.max(this.#initial, Math.floor(this.#window / 2));
      return;
    }
    // Complaints that were already under way when the window last grew do not count.
    if (this.#sinceGrowth < this.#window / 2) return;
    this.#grow(this.#window);
  }

  /**
   * Bulk data is arriving, the reader keeps up, and the path has carried `perRoundTrip` bytes in a round trip. Waiting
   * for the peer to starve would cost a round trip for each doubling. A session's streams share one allowance for
   * this, so stalled ones cannot each pin that much.
   */
  onBulk(perRoundTrip: number): void {
    if (this.#consumed < this.#initial / 4) return;
    const others = this.#budget.promised - this.promised;
    const growth = Math.floor(ROUND_TRIPS_AHEAD * perRoundTrip - others / 2) - this.#window;
    // Less would not be worth a record, and a window that is shrinking has a slow reader.
    if (growth * 3 >= this.#window && this.#goal === this.#window) this.#grow(growth);
  }

  /** The peer is idle, and hands back credit. */
  onRefund(amount: number): void {
    this.#spend(amount);
    this.#goal = this.#initial;
    this.#renew(amount);
  }

  /** No more will be received: frees what was promised. */
  close(): void {
    this.#budget.promise(-this.promised);
    this.#window = this.#goal = this.#initial;
    this.#owed = 0;
  }

  #grow(wanted: number): void {
    const promisable = this.#budget.promisable(this.promised, this.#consumed * EARNINGS);
    const growth = Math.min(wanted, MAX_CREDIT - this.#window, promisable);
    this.#budget.promise(growth);
    this.#window += growth;
    this.#owed += growth;
    this.#goal = this.#window;
    this.#sinceGrowth = 0;
  }

  #renew(length: number): void {
    const withheld = Math.min(this.#owed + length, this.#window - this.#goal);
    this.#owed += length - withheld;
    this.#window -= withheld;
    if (withheld > 0) this.#budget.promise(-withheld);
  }

  #spend(amount: number): void {
    if (amount > this.#unspent) throw new ProtocolError("a stream overran its credit");
    this.#unspent -= amount;
  }
}
