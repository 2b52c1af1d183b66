import type { Clock, Timer } from "../clock.js";

const MISSED_HEARTBEATS = 3;
/** How long an impatient side waits on a silent link for an answer that is due, in milliseconds. */
const PATIENCE = 5000;
/** How long after incoming data stops an impatient side checks that the link is still there. */
const CHECK_AFTER = 1000;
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
  onOverdue(overdue: boolean): void;
  /** The latest, in milliseconds. */
  roundTrip(): number;
  onSilent(silence: number): void;
}

/** Notices a link that has gone silent. Each side pings by its own heartbeat, so the two need not agree. */
export class Liveness {
  readonly #options: LivenessOptions;
  #timer: Timer | undefined;
  #heardAt: number;
  #chunkAt: number;
  #pingedAt: number;
  #waitingSince: number | undefined;
  /** A receiver has nothing to be acknowledged, so it learns of a dead link early only by asking. */
  #check: "none" | "due" | "sent" = "none";
  /** By the wall clock, since the other may stand still during a sleep. */
  #awakeAt: number;
  #doubtedAt: number | undefined;

  constructor(options: LivenessOptions) {
    this.#options = options;
    this.#heardAt = options.clock.now();
    this.#chunkAt = this.#heardAt;
    this.#pingedAt = this.#heardAt;
    this.#awakeAt = options.clock.wall();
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
    this.#heardAt = now;
    if (what === "bytes") return;
    this.#chunkAt = now;
    if (what === "records") this.#check = "due";
    else if (this.#check === "sent") this.#check = "none";
  }

  onPong(pingedAt: number): void {
    if (this.#doubtedAt === undefined || pingedAt < this.#doubtedAt || this.#hasSlept) return;
    this.#doubtedAt = undefined;
    this.#options.onProven();
  }

  stop(): void {
    this.#timer?.cancel();
    this.#timer = undefined;
  }

  #arm(): void {
    const { clock, heartbeat } = this.#options;
    // Deferred, so that after a stall of our own process we read what has arrived before we judge.
    this.#timer = clock.after(Math.min(heartbeat / 2, MAX_TICK), () => clock.defer(() => this.#tick()));
  }

  #tick(): void {
    if (this.#timer === undefined) return;
    const { clock, heartbeat, impatient, awaitsAnswer, answerTime, ping, onTick, onSilent } = this.#options;
    const now = clock.now();
    if (this.noteSleep()) ping();
    const silence = now - this.#heardAt;
    const waiting = impatient && (this.#check === "sent" || awaitsAnswer());
    this.#waitingSince = waiting ? (this.#waitingSince ?? now) : undefined;

    const overdue = silence >= PATIENCE && now - (this.#waitingSince ?? now) >= PATIENCE - MAX_TICK;
    const unproven = Math.min(silence, now - (this.#doubtedAt ?? now)) >= DOUBT_PATIENCE + answerTime();
    if (overdue || unproven || silence >= MISSED_HEARTBEATS * heartbeat) {
      onSilent(silence);
      return;
    }

    const checkDue = impatient && this.#check === "due" && silence >= CHECK_AFTER;
    if (checkDue) this.#check = "sent";
    if (checkDue || (silence >= heartbeat && now - this.#pingedAt >= heartbeat)) {
      this.#pingedAt = now;
      ping();
    }
    this.#arm();
    onTick(now);
  }
}
