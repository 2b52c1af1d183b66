/**
 * What holds a stream back, seen from this side. "application" and "peer" are a slow reader, here and at the far
 * end. A stream whose writers offer no more than gets through waits on "nothing".
 */
export type WaitingOn = "application" | "peer" | "path" | "rate-limit" | "link" | "nothing";

/** The longest that a cause stays in the lead after it has ended, in milliseconds. */
const MAX_LEAD = 500;

/** The cause that has taken most of a stream's time lately: a majority vote, weighted by time. */
export class Bottleneck {
  #leader: WaitingOn = "nothing";
  #lead = 0;
  #current: WaitingOn = "nothing";
  #since = 0;

  get current(): WaitingOn {
    return this.#current;
  }

  leader(now: number): WaitingOn {
    return now - this.#since > this.#lead ? this.#current : this.#leader;
  }

  change(cause: WaitingOn, now: number): void {
    const elapsed = now - this.#since;
    const lead = this.#current === this.#leader ? this.#lead + elapsed : Math.abs(this.#lead - elapsed);
    this.#leader = this.leader(now);
    this.#lead = Math.min(lead, MAX_LEAD);
    this.#current = cause;
    this.#since = now;
  }
}
