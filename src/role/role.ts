import { EventEmitter } from "node:events";
import type { Cipher } from "../crypto/cipher.js";
import { TunnelError } from "../errors.js";
import type { Address } from "../net/address.js";
import type { Clock, Timer } from "../protocol/clock.js";
import { Budget } from "../protocol/memory/budget.js";
import type { Stream } from "../protocol/streams/stream.js";
import { version } from "../version.js";
import type { Account } from "./account.js";
import type { Handover } from "./handover.js";
import { Reporter } from "./reporter.js";
import type { SharedSettings } from "./settings.js";
import { shedWhenOverrun } from "./shed.js";
import type {
  CloseOptions,
  Inspection,
  Logger,
  PortStatus,
  Status,
  StreamList,
  StreamStatus,
  TunnelEvents,
} from "./types.js";

/** Node runs a longer timer at once. */
const MAX_TIMER = 2 ** 31 - 1;

/** How often a role that was replaced looks whether it has finished, in milliseconds. */
const RETIREMENT_POLL = 100;

/** What an upgraded process adds to its own reports, for its other generations. */
export interface Totals {
  status<Report extends Status>(own: Report): Report;
  streams(own: StreamList, limit: number): StreamList;
}

/** The life that a client and a server have in common: reporting, draining and closing. */
export abstract class Role<Settings extends SharedSettings> {
  readonly events: EventEmitter<TunnelEvents> = new EventEmitter();
  /** Whoever reloads the role notes the outcome here, since a reload can fail before it gets this far. */
  lastReload: Inspection["reload"] = null;

  /** Awaited at the end of each `change`. An upgraded process tells its earlier generations here. */
  onChanged: (() => Promise<void>) | undefined;

  totals: Totals | undefined;
  abstract readonly handover: Handover;

  protected settings: Settings;
  protected readonly cipher: Cipher;
  protected readonly reporter: Reporter;
  protected readonly budget: Budget;
  protected abstract readonly name: Status["role"];

  readonly #clock: Clock;
  readonly #startedAt: number;
  readonly #deadlines: Timer[] = [];
  #state: "running" | "draining" | "closed" = "running";
  /** A newer generation has its ports. Until it is closed, its streams have no deadline and its sessions resume. */
  #replaced = false;
  #closing: Promise<void> | undefined;
  #changes: Promise<unknown> = Promise.resolve();

  constructor(settings: Settings, cipher: Cipher, log: Logger, clock: Clock) {
    this.settings = settings;
    this.cipher = cipher;
    this.#clock = clock;
    this.#startedAt = clock.now();
    this.reporter = new Reporter(log, clock, (name, ...event) =>
      (this.events as EventEmitter).emit(name, ...event),
    );
    this.budget = new Budget(settings.maxBuffer);
    shedWhenOverrun(this.budget, () => this.accounts);
  }

  abstract start(): Promise<void>;
  /** Call it inside `change`. If it rejects, nothing has changed. */
  abstract reload(settings: Settings): Promise<void>;
  abstract get addresses(): Address[];
  /** The same, as a person would write them. */
  protected abstract get listening(): string[];
  protected abstract get accounts(): Account[];
  protected abstract get ports(): Inspection["ports"];
  /** Why a running role cannot serve, if it cannot. */
  protected abstract get obstacle(): string | undefined;
  /** Takes on nothing new, and resolves when all that was taken on has been handed to a session. */
  protected abstract stopAccepting(): Promise<void>;
  /** Gives up on whatever `stopAccepting` is waiting for. */
  protected abandonWaiting(): void {}

  get running(): boolean {
    return this.#state === "running";
  }

  /** Every open stream, of every peer. */
  get streams(): Stream[] {
    return this.accounts.flatMap((account) => [...account.streams.keys()]);
  }

  get replaced(): boolean {
    return this.#replaced;
  }

  /** Reloads, enrolments, revocations and upgrades take turns, so that a slow one cannot undo a later one. */
  change<Result>(task: () => Promise<Result>): Promise<Result> {
    const done = this.#changes.then(async () => {
      if (this.#replaced) throw new TunnelError("SHUTTING_DOWN", "a newer generation has taken over");
      const result = await task();
      await this.onChanged?.();
      return result;
    });
    this.#changes = done.catch(() => {});
    return done;
  }

  /** Resolves when the changes that have been asked for are over. */
  async whenChanged(): Promise<void> {
    await this.#changes;
  }

  /** In a few fixed words, or `undefined` while it is ready. */
  get unready(): string | undefined {
    return this.running ? this.obstacle : "draining";
  }

  status(): Status {
    const { lastReload } = this;
    return this.#withTotals({
      ...this.#summary(),
      peers: this.accounts.map((account) => account.status()),
      // A service's name is a target's.
      ports: this.ports.map(
        ({ target: _, ...port }): PortStatus => (port.kind === "service" ? { ...port, address: "-" } : port),
      ),
      reload: lastReload && { ok: lastReload.ok, time: lastReload.time },
    });
  }

  inspect(): Inspection {
    return this.#withTotals(this.inspectOwn());
  }

  /** Without the other generations of the process. */
  inspectOwn(): Inspection {
    const peers = this.accounts.map((account) => account.inspect());
    return { ...this.#summary(), peers, ports: this.ports, reload: this.lastReload };
  }

  listStreams(limit: number): StreamList {
    const own = this.listOwnStreams(limit);
    return this.totals?.streams(own, limit) ?? own;
  }

  /** Takes a stream from each peer in turn, so that a peer with very many hides no other's. */
  listOwnStreams(limit: number): StreamList {
    const busy = this.accounts.filter((account) => account.streams.size > 0);
    const lists = new Set(busy.map((account) => account.listStreams()));
    const streams: StreamStatus[] = [];
    while (lists.size > 0 && streams.length < limit) {
      for (const list of lists) {
        const next = list.next();
        if (next.done) lists.delete(list);
        else if (streams.push(next.value) === limit) break;
      }
    }
    streams.sort((a, b) => b.ageSeconds - a.ageSeconds);
    return { streamCount: busy.reduce((sum, account) => sum + account.streams.size, 0), streams };
  }

  get upgradeTimeout(): number | undefined {
    return this.settings.upgradeTimeout;
  }

  /** The newest generation's value holds for the earlier ones. */
  set upgradeTimeout(upgradeTimeout: number | undefined) {
    this.settings = { ...this.settings, upgradeTimeout };
  }

  /** For when a newer generation has the ports. Resolves once it is closing, or else to whether it has finished in time. */
  async retire(): Promise<boolean> {
    const since = this.#clock.now();
    this.#replaced = true;
    const busy = ({ sessions, streams }: Account): boolean => sessions.size + streams.size > 0;
    for (;;) {
      await new Promise<void>((resolve) => this.#clock.after(RETIREMENT_POLL, resolve));
      if (!this.running) return true;
      if (this.handover.expectsCallers) continue;
      if (!this.accounts.some(busy)) return true;
      if (this.#clock.now() - since >= (this.upgradeTimeout ?? Infinity)) return false;
    }
  }

  /** Drains. A later call with a shorter timeout cuts the wait short. */
  close({ timeoutMs = this.settings.drainTimeout }: CloseOptions = {}): Promise<void> {
    const delay = Math.min(timeoutMs, MAX_TIMER);
    if (this.#state !== "closed") this.#deadlines.push(this.#clock.after(delay, () => this.#abort()));
    this.#closing ??= this.#drain();
    return this.#closing;
  }

  #withTotals<Report extends Status>(own: Report): Report {
    return this.totals?.status(own) ?? own;
  }

  #summary(): Omit<Status, "peers" | "ports" | "reload"> {
    const { unready } = this;
    return {
      role: this.name,
      version: version(),
      ready: unready === undefined,
      ...(unready && { unready }),
      draining: !this.running,
      backend: this.cipher.name,
      uptimeSeconds: Math.floor((this.#clock.now() - this.#startedAt) / 1000),
      listening: this.listening,
      bufferedBytes: this.budget.held,
      refusals: { ...this.reporter.refusals },
    };
  }

  async #drain(): Promise<void> {
    this.#state = "draining";
    await this.stopAccepting();
    for (const account of this.accounts)
      for (const mux of account.sessions) mux.drain(this.name === "server" ? "final" : undefined);
    await Promise.all(this.accounts.map((account) => account.idle()));
    this.#state = "closed";
    for (const deadline of this.#deadlines) deadline.cancel();
  }

  #abort(): void {
    this.abandonWaiting();
    for (const account of this.accounts) account.abort("closed");
  }
}
