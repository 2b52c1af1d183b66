import { constants } from "node:os";
import type { Logger } from "pino";
import type { Tunnel } from "../api/types.js";
import { showDuration } from "../config/units.js";
import { Exit } from "./exit.js";
import type { Plan } from "./plan.js";
import { isFatal } from "./signals.js";

/** A drain that is over within this many milliseconds has had nothing to wait for. */
const PROMPT_DRAIN = 300;

/** Every way in which a running role comes to its end. */
export class Shutdown {
  /** Resolves to the exit code when the role has closed. */
  readonly done: Promise<number>;
  /** Resolves when it has begun to close. */
  readonly begun: Promise<void>;
  draining = false;

  readonly #tunnel: Tunnel<never>;
  readonly #log: Logger;
  #begin: () => void = () => {};
  #finish: (exitCode: number) => void = () => {};
  #exitCode: number = Exit.clean;
  #signalled = false;

  constructor(tunnel: Tunnel<never>, log: Logger) {
    this.#tunnel = tunnel;
    this.#log = log;
    this.begun = new Promise((resolve) => {
      this.#begin = resolve;
    });
    this.done = new Promise((resolve) => {
      this.#finish = resolve;
    });
    // Left to Node, a bug would have the kernel close every socket cleanly, as if all had been sent.
    process.on("uncaughtException", (error) => {
      log.fatal({ error: error.stack }, "internal error: resetting every stream");
      this.#exitCode = Exit.failure;
      this.close(0);
    });
  }

  /** Drains, for `timeoutMs` if it is given. */
  close(timeoutMs?: number): void {
    this.draining = true;
    this.#begin();
    void this.#tunnel
      .close(timeoutMs === undefined ? {} : { timeoutMs })
      .then(() => this.#finish(this.#exitCode));
  }

  /** The first SIGINT or SIGTERM drains, and the second resets what is left, as a fatal signal does at once. */
  onSignal(signal: NodeJS.Signals, plan: Plan): void {
    if (isFatal(signal)) this.#exitCode = 128 + constants.signals[signal];
    if (this.#signalled || isFatal(signal)) {
      this.#log.info({ signal }, "stopping now");
      this.close(0);
      return;
    }
    this.#signalled = true;
    if (signal === "SIGINT" && plan.watched) this.#explainDrain(plan);
    else this.#log.info({ signal }, "draining");
    this.close();
  }

  #explainDrain({ drainTimeout }: Plan): void {
    const again = "press Ctrl-C again to stop at once";
    this.#log.info(`draining: waiting for open streams to finish (${again})`);
    const timer = setTimeout(() => {
      const count = this.#tunnel.status().peers.reduce((sum, { streams }) => sum + streams, 0);
      const awaited = count === 0 ? "the other side" : `${count} open stream${count === 1 ? "" : "s"}`;
      this.#log.warn(`still waiting for ${awaited}, for up to ${showDuration(drainTimeout)} (${again})`);
    }, PROMPT_DRAIN);
    void this.done.then(() => clearTimeout(timer));
  }
}
