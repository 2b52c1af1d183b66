import type { Clock, Timer } from "../clock.js";

const MISSED_HEARTBEATS = 3;
/** How long an impatient side waits on a silent link for an answer that is due, in milliseconds. */
const PATIENCE = 5000;
/** A ping is overdue after this many round trips, which let TCP resend a lost packet, and after at least this long. */
const OVERDUE_ROUND_TRIPS = 4;
const MIN_OVERDUE = 500;
/** An impatient side pings a link in use that has been silent for as long as a ping may take, or at most this long. */
const MAX_UNCHECKED = 1000;
/** Part of a chunk shows that a slow link is alive. But anyone can send bytes, so that counts only this long. */
const MAX_CHUNK_TIME = 60_000;
const MAX_TICK = 500;
/** A tick that is this late means that the machine slept, or the process was stopped. */
const SLEEP = 3000;
/** How long a link in doubt may be silent, on top of the time that an answer takes. */
const DOUBT_PATIENCE = 1500;

export type Heard = "bytes" | "chunk" | "records";

export interface LivenessOptions {
  clock: Clock;
  heartbeat: number;
  /** True for the client, which can do something about a dead link: dial again. */
  impatient: boolean;
  awaitsAnswer(): boolean;
  /** How long a pong may take on a sound link. */
  answerTime(): number;
  ping(): void;
  onTick(now: number): void;
  onProven(): void;
  /** A ping of an impatient side is overdue, or the link has spoken after that. */
  onOverdue(overdue: boolean): void;
  /** The latest, in milliseconds. */
  roundTrip(): number;
  onSilent(silence: number): void;
}

/** Notices a link that has gone silent. Each side pings by its own heartbeat, so the two need not agree. */
export class Liveness {
  readonly #options: LivenessOptions;
  #timer: Timer | undefined;
  /** The ticks are too coarse for the next check, or for the moment when a ping is overdue. */
  #checkTimer: Timer | undefined;
  #heardAt: number;
  #chunkAt: number;
  #pingedAt: number;
  #waitingSince: number | undefined;
  /** A receiver has nothing to be acknowledged, so it learns of a dead link early only by asking. */
  #check: "none" | "due" | "sent" = "none";
  /** When the first ping since the peer was last heard left, until it is overdue. */
  #askedAt: number | "overdue" | undefined;
  /** The last three that pongs took. The lowest counts, since a ping is often sent into a stall. */
  #roundTrips: number[];
  /** By the wall clock, since the other may stand still during a sleep. */
  #awakeAt: number;
  #doubtedAt: number | undefined;

  constructor(options: LivenessOptions) {
    this.#options = options;
    this.#heardAt = options.clock.now();
    this.#chunkAt = this.#heardAt;
    this.#pingedAt = this.#heardAt;
    this.#awakeAt = options.clock.wall();
    this.#roundTrips = [options.roundTrip()];
    this.#arm();
  }

  get heardAt(): number {
    return this.#heardAt;
  }

  /** After a sleep the peer may have given up on us, and what it sent before proves nothing. */
  get inDoubt(): boolean {
    return this.#doubtedAt !== undefined || this.#hasSlept;
  }

  get #hasSlept(): boolean {
    return this.#options.impatient && this.#options.clock.wall() - this.#awakeAt > SLEEP;
  }

  /** True if there has been a sleep since the last call. Only a ping sent after this can end the doubt. */
  noteSleep(): boolean {
    const { clock } = this.#options;
    const slept = this.#hasSlept;
    if (slept) this.#doubtedAt = clock.now();
    this.#awakeAt = clock.wall();
    return slept;
  }

  /** Notes the most that a read brought. */
  heard(what: Heard, now: number): void {
    if (what === "bytes" && now - this.#chunkAt > this.#options.heartbeat + MAX_CHUNK_TIME) return;
    const wasOverdue = this.#askedAt === "overdue";
    this.#heardAt = now;
    this.#askedAt = undefined;
    if (what !== "bytes") this.#chunkAt = now;
    if (what === "records") this.#check = "due";
    else if (what === "chunk" && this.#check === "sent") this.#check = "none";
    if (wasOverdue) this.#options.onOverdue(false);
  }

  onPong(pingedAt: number): void {
    this.#roundTrips = [...this.#roundTrips.slice(-2), this.#options.clock.now() - pingedAt];
    if (this.#doubtedAt === undefined || pingedAt < this.#doubtedAt || this.#hasSlept) return;
    this.#doubtedAt = undefined;
    this.#options.onProven();
  }

  stop(): void {
    this.#timer?.cancel();
    this.#checkTimer?.cancel();
    this.#timer = undefined;
  }

  #arm(): void {
    this.#timer = this.#after(Math.min(this.#options.heartbeat / 2, MAX_TICK), () => this.#tick());
  }

  /** Deferred, so that after a stall of our own process we read what has arrived before we judge. */
  #after(ms: number, task: () => void): Timer {
    const { clock } = this.#options;
    return clock.after(ms, () => clock.defer(() => this.#timer && task()));
  }

  #ping(now: number): void {
    this.#pingedAt = now;
    this.#askedAt ??= now;
    if (this.#check === "due") this.#check = "sent";
    this.#options.ping();
  }

  #tick(): void {
    const { clock, heartbeat, impatient, awaitsAnswer, answerTime, onTick, onSilent } = this.#options;
    const now = clock.now();
    if (this.noteSleep()) this.#ping(now);
    const silence = now - this.#heardAt;
    const waiting = impatient && (this.#check === "sent" || awaitsAnswer());
    this.#waitingSince = waiting ? (this.#waitingSince ?? now) : undefined;

    const unanswered = silence >= PATIENCE && now - (this.#waitingSince ?? now) >= PATIENCE - MAX_TICK;
    const unproven = Math.min(silence, now - (this.#doubtedAt ?? now)) >= DOUBT_PATIENCE + answerTime();
    if (unanswered || unproven || silence >= MISSED_HEARTBEATS * heartbeat) {
      onSilent(silence);
      return;
    }

    if (silence >= heartbeat && now - this.#pingedAt >= heartbeat) this.#ping(now);
    this.#arm();
    if (impatient) this.#review();
    onTick(now);
  }

  /** Pings a link in use that has gone quiet, and says when a ping is overdue. An acknowledgement alone may be delayed. */
  #review(): void {
    const { clock, awaitsAnswer, onOverdue } = this.#options;
    const [now, askedAt] = [clock.now(), this.#askedAt];
    this.#checkTimer?.cancel();
    if (askedAt === "overdue" || (askedAt === undefined && this.#check !== "due" && !awaitsAnswer())) return;
    const allowed = Math.max(OVERDUE_ROUND_TRIPS * Math.min(...this.#roundTrips), MIN_OVERDUE);
    const wait =
      (askedAt === undefined ? this.#heardAt + Math.min(allowed, MAX_UNCHECKED) : askedAt + allowed) - now;
    // A timer can fire a little early by this clock.
    if (wait > 1) this.#checkTimer = this.#after(wait, () => this.#review());
    else if (askedAt === undefined) {
      this.#ping(now);
      this.#review();
    } else {
      this.#askedAt = "overdue";
      onOverdue(true);
    }
  }
}
