import { EventEmitter } from "node:events";
import type { Cipher } from "../crypto/cipher.js";
import { formatAddress, type ListenAddress } from "../net/address.js";
import { type Listener, listen } from "../net/listen.js";
import { Budget } from "../protocol/memory/budget.js";
import type { Account } from "./account.js";
import { Reporter } from "./reporter.js";
import type { SharedSettings } from "./settings.js";
import { shedWhenOverrun } from "./shed.js";
import type { CloseOptions, Logger, Status, TunnelEvents } from "./types.js";

/** Node runs a longer timer at once. */
const MAX_TIMER = 2 ** 31 - 1;

type OnConnection = Parameters<typeof listen>[2];

/** The life that a client and a server have in common: listening, reporting, draining and closing. */
export abstract class Role<Settings extends SharedSettings> {
  readonly events: EventEmitter<TunnelEvents> = new EventEmitter();
  readonly listeners: Listener[] = [];

  protected settings: Settings;
  protected readonly cipher: Cipher;
  protected readonly reporter: Reporter;
  protected readonly budget: Budget;
  protected abstract readonly name: Status["role"];

  readonly #startedAt = performance.now();
  readonly #deadlines: NodeJS.Timeout[] = [];
  #state: "running" | "draining" | "closed" = "running";
  #closing: Promise<void> | undefined;

  constructor(settings: Settings, cipher: Cipher, log: Logger) {
    this.settings = settings;
    this.cipher = cipher;
    this.reporter = new Reporter(log, (name, ...event) => (this.events as EventEmitter).emit(name, ...event));
    this.budget = new Budget(settings.maxBuffer);
    shedWhenOverrun(this.budget, () => this.accounts);
  }

  abstract start(): Promise<void>;
  abstract reload(settings: Settings): void;
  protected abstract get accounts(): Account[];
  protected abstract get canServe(): boolean;
  /** Takes on nothing new, and resolves when all that was taken on has been handed to a session. */
  protected abstract stopAccepting(): Promise<void>;
  /** Gives up on whatever `stopAccepting` is waiting for. */
  protected abandonWaiting(): void {}

  get running(): boolean {
    return this.#state === "running";
  }

  status(): Status {
    return {
      role: this.name,
      ready: this.running && this.canServe,
      draining: !this.running,
      backend: this.cipher.name,
      uptimeSeconds: Math.floor((performance.now() - this.#startedAt) / 1000),
      listening: this.listeners.map((listener) => formatAddress(listener.address)),
      bufferedBytes: this.budget.held,
      refusals: { ...this.reporter.refusals },
      peers: this.accounts.map((account) => account.status()),
    };
  }

  /** Drains. A later call with a shorter timeout cuts the wait short. */
  close({ timeoutMs = this.settings.drainTimeout }: CloseOptions = {}): Promise<void> {
    const delay = Math.min(timeoutMs, MAX_TIMER);
    if (this.#state !== "closed") this.#deadlines.push(setTimeout(() => this.#abort(), delay));
    this.#closing ??= this.#drain();
    return this.#closing;
  }

  protected async listen(
    address: ListenAddress,
    flag: string,
    onConnection: OnConnection,
  ): Promise<Listener> {
    const listener = await listen(address, flag, onConnection);
    this.listeners.push(listener);
    return listener;
  }

  async #drain(): Promise<void> {
    this.#state = "draining";
    for (const listener of this.listeners) listener.close();
    await this.stopAccepting();
    for (const account of this.accounts) for (const mux of account.sessions) mux.drain();
    await Promise.all(this.accounts.map((account) => account.idle()));
    this.#state = "closed";
    for (const deadline of this.#deadlines) clearTimeout(deadline);
  }

  #abort(): void {
    this.abandonWaiting();
    for (const account of this.accounts) account.abort("closed");
  }
}
