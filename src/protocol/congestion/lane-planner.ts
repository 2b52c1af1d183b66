import { Headroom } from "./headroom.js";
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
/**
 * A sender asks for as many lanes as would carry this many bytes a millisecond, and at least for twice as many as it
 * has. Each step takes several round trips, so the longer those are, the more a step may multiply the lanes by.
 */
const GOAL_RATE = 8000;
const STEP_PER_MILLISECOND = 1 / 12;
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
 * backs off, then loss is the limit, and lanes are added until the path is full.
 */
export class LanePlanner {
  wanted = 0;
  headroom: Headroom = new Headroom();

  readonly #most: number;
  readonly #chunkSize: number;
  #heldSince = 0;
  #heldAt = Number.NEGATIVE_INFINITY;
  #usedAt = 0;
  #raisedAt = 0;
  /** The two latest, older first. */
  #measures: Measure[] = [];
  #bestRate = 0;
  #dipTime = 0;
  #judgedAt = 0;

  constructor(most: number, chunkSize: number) {
    this.#chunkSize = chunkSize;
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

  /** For when the lanes' rate and the pings say nothing of the path: in a probe, or with bulk data on the main link. */
  forgetMeasures(): void {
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
    const rate = (measure.delivered - older.delivered) / (now - older.now);
    this.#bestRate = Math.max(this.#bestRate, rate);
    const { headroom } = this;
    headroom.onMeasure(queue, rate / this.#chunkSize, base, this.wanted, lanes > 1 || rate * base < TRICKLE);

    const waited = this.#heldSince <= older.now && this.#heldAt >= previous.now;
    const roomy = queue < goal / 2 && measure.backQueue < goal;
    const dips = waited && roomy && rate < Math.max(this.#bestRate * DIP, TRICKLE / base);
    this.#countDip(dips, now - previous.now, now);
    const lossy = this.wanted > 1 || this.#hasDipped(base);
    // Those that were asked for have had their chance: they are up, or some of them cannot be had.
    const tried = previous.lanes >= this.wanted || now - this.#raisedAt > 10 * base;
    // Until the window has been given headroom, it may be the limit itself.
    if (waited && roomy && lossy && tried && headroom.value >= (lanes > 1 ? base : goal * 0.75))
      this.#raise(rate, lanes, base, now);
  }

  /**
   * While the main link still carries bulk data, a first lane's round trip shows the queue in the path. If that is
   * short, and the main link's data waits all the same, at a low rate, then loss is the limit.
   * True once the main link has done badly enough to give up its bulk data, however cold the lane is.
   */
  onHandover(main: SendWindow, lane: SendWindow, now: number): boolean {
    if (main.phase !== "steady") return false;
    const { base } = lane;
    const goal = queueGoal(base);
    const rate = main.latestRate * this.#chunkSize;
    const roomy = lane.latestRate > 0 && lane.roundTrip - base < goal / 4;
    // One round on one link can overstate its rate.
    this.#bestRate = Math.max(this.#bestRate, rate * DIP);
    const waits = main.roundTrip - base > 2 * goal;
    const trickles = rate * base < 2 * TRICKLE;
    const dips = waits && (trickles || main.latestRate * base < main.peak / 2);
    // A trickle has lasted for the whole round that showed it. A fall from the peak may be over already.
    this.#countDip(dips, Math.min(now - this.#judgedAt, trickles ? main.roundTrip : base), now);
    if (this.wanted === 1 && dips && roomy && this.#dipTime >= base + 2 * MIN_WAIT)
      this.#raise(rate, 1, base, now);
    return this.wanted > 1 || this.#hasDipped(base);
  }

  /** The lane has caught up with the main link. If it met a queue as it did, the main link's low rate was the path's. */
  onLaneWarm({ roundTrip, base }: SendWindow): void {
    if (roundTrip - base > queueGoal(base)) this.#dipTime = 0;
  }

  #countDip(dips: boolean, elapsed: number, now: number): void {
    this.#dipTime = Math.max(0, this.#dipTime + elapsed * (dips ? 1 : -RECOVERY));
    this.#judgedAt = now;
  }

  #hasDipped(base: number): boolean {
    return this.#dipTime >= DIP_ROUND_TRIPS * base + DIP_TIME;
  }

  #raise(rate: number, lanes: number, base: number, now: number): void {
    if (this.wanted === this.#most) return;
    const factor = Math.max(2, Math.min(GOAL_RATE / rate, base * STEP_PER_MILLISECOND));
    if (this.wanted === 1) this.headroom.value = base;
    const count = Math.round(factor * Math.max(this.wanted, lanes));
    // A last small step would not be worth its round trips.
    this.#want(2 * count > this.#most ? this.#most : count, now);
  }

  #want(count: number, now: number): void {
    this.wanted = Math.min(count, this.#most);
    this.#raisedAt = now;
  }

  #giveUp(): void {
    this.wanted = this.#dipTime = this.#bestRate = 0;
    this.headroom = new Headroom();
    this.#measures = [];
  }
}
