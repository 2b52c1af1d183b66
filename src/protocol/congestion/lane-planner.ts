import { queueGoal, type SendWindow } from "./send-window.js";

/** On a shorter path, in milliseconds, TCP repairs a loss faster than a lane could help. */
const MIN_ROUND_TRIP = 5;
/** How long bulk data must have waited before the first lane: this many round trips, and this many milliseconds. */
const WAIT_ROUND_TRIPS = 3;
const MIN_WAIT = 100;
/** A rate below this part of the best so far is a dip. */
const DIP = 0.8;
/** So is one of fewer bytes than this in a round trip, which is where steady loss holds TCP. */
const TRICKLE = 32 * 1024;
/** Dips point to loss once they add up to this many round trips and milliseconds. BBR's own pause is shorter. */
const DIP_ROUND_TRIPS = 3;
const DIP_TIME = 300;
/** Time at the full rate makes up for this part of as much time in a dip. */
const RECOVERY = 1 / 4;
/** The most that lanes may hold in their own kernel buffers, in round trips. */
const MAX_HEADROOM = 2;
/** Lanes that have carried nothing for this long are no longer wanted, in milliseconds. */
const IDLE = 20_000;

/** What one ping on the main link has shown. Times are in milliseconds. */
export interface Measure {
  now: number;
  lowest: number;
  /** The round trip of the empty path, and what the ping took beyond that on its way out. */
  base: number;
  queue: number;
  /** What acknowledgements usually meet on the way back. More lanes would add to it. */
  backQueue: number;
  /** The running count of bytes that the lanes have delivered. */
  delivered: number;
  lanes: number;
}

/**
 * Decides how many lanes a sender wants. The first takes bulk data off the main link, whose pings then show the
 * queue in the path itself. If data waits although that queue is short, and the rate dips as it does when TCP
 * backs off, then loss is the limit, and the lanes double until the path is full.
 */
export class LanePlanner {
  wanted = 0;
  /** How much longer than on one link chunks may take, since they wait in a lane's own buffer and delay nobody. */
  headroom = 0;

  readonly #most: number;
  #heldSince = 0;
  #heldAt = Number.NEGATIVE_INFINITY;
  #usedAt = 0;
  #raisedAt = 0;
  /** The two latest, older first. */
  #measures: Measure[] = [];
  #bestRate = 0;
  #dipTime = 0;

  constructor(most: number) {
    this.#most = most;
  }

  /** Bulk data has found the window full. */
  onHeldBack(now: number, { base, lowest, roundTrip }: SendWindow): void {
    if (now - this.#heldAt > 2 * roundTrip + MIN_WAIT) this.#heldSince = now;
    this.#heldAt = this.#usedAt = now;
    const waited = now - this.#heldSince >= Math.max(WAIT_ROUND_TRIPS * base, MIN_WAIT);
    if (this.wanted === 0 && waited && lowest >= MIN_ROUND_TRIP) this.#want(1, now);
  }

  onUsed(now: number): void {
    this.#usedAt = now;
  }

  onTick(now: number): void {
    if (this.wanted > 0 && now - this.#usedAt > IDLE) this.#giveUp();
  }

  /** The window has closed on purpose, so the dip and the empty queue that follow mean nothing. */
  onProbe(): void {
    this.#measures = [];
  }

  onMeasure(measure: Measure): void {
    const { now, base, lanes } = measure;
    const [older, previous] = this.#measures;
    this.#measures = [...this.#measures.slice(-1), measure];
    if (measure.lowest < MIN_ROUND_TRIP) this.#giveUp();
    if (older === undefined || previous === undefined) return;

    // The lower of two, since a ping can be lost too.
    const queue = Math.min(measure.queue, previous.queue);
    const goal = queueGoal(base);
    this.headroom = Math.min(Math.max(this.headroom + goal / 3 - queue, 0), base * MAX_HEADROOM);
    const rate = (measure.delivered - older.delivered) / (now - older.now);
    this.#bestRate = Math.max(this.#bestRate, rate);

    const waited = this.#heldSince <= older.now && this.#heldAt >= previous.now;
    const roomy = queue < goal / 2 && measure.backQueue < goal;
    const dips = waited && roomy && rate < Math.max(this.#bestRate * DIP, TRICKLE / base);
    this.#dipTime = Math.max(0, this.#dipTime + (now - previous.now) * (dips ? 1 : -RECOVERY));
    const lossy = this.wanted > 1 || this.#dipTime >= DIP_ROUND_TRIPS * base + DIP_TIME;
    // Those that were asked for have had their chance: they are up, or some of them cannot be had.
    const tried = previous.lanes >= this.wanted || now - this.#raisedAt > 10 * base;
    if (!waited || !roomy || !lossy || !tried || this.wanted === this.#most) return;
    this.#want(2 * Math.max(this.wanted, lanes), now);
    this.headroom = Math.max(this.headroom, base);
  }

  #want(count: number, now: number): void {
    this.wanted = Math.min(count, this.#most);
    this.#raisedAt = now;
  }

  #giveUp(): void {
    this.wanted = this.headroom = this.#bestRate = this.#dipTime = 0;
    this.#measures = [];
  }
}
