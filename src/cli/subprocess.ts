import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { constants } from "node:os";
import { setTimeout as sleep } from "node:timers/promises";
import type { Logger } from "pino";
import type { TunnelClient } from "../api/types.js";
import { showDuration } from "../config/units.js";
import { inWords, systemCode } from "../errors.js";
import { complain, Exit, report } from "./exit.js";
import { isInForeground } from "./hang-up.js";
import type { Plan } from "./plan.js";
import type { Shutdown } from "./shutdown.js";
import { subprocessEnvironment } from "./subprocess-environment.js";

/** A terminal sends these to the command as well, which must not get them twice. */
const KEYBOARD_SIGNALS: NodeJS.Signals[] = ["SIGINT", "SIGQUIT", "SIGBREAK"];
/** How long a port must have had no new caller before it is closed, in milliseconds. */
const ACCEPT_GRACE = 20;
/** A last delivery that takes longer than this many milliseconds is explained. */
const PROMPT_DELIVERY = 2000;

/** `tunnel client -- COMMAND`: runs the command once the tunnel is usable, and lives as long as it does. */
export class Subprocess {
  readonly exitCode: Promise<number>;

  readonly #client: TunnelClient;
  readonly #plan: Plan;
  readonly #shutdown: Shutdown;
  readonly #log: Logger;
  #child: ChildProcess | undefined;
  /** Ends a wait of the tunnel's own, before or after the command. */
  #interrupt: (signal: NodeJS.Signals) => void = () => {};

  constructor(client: TunnelClient, plan: Plan, shutdown: Shutdown, log: Logger) {
    this.#client = client;
    this.#plan = plan;
    this.#shutdown = shutdown;
    this.#log = log;
    // Only `tunnel stop` or a bug closes the tunnel under a running command.
    void shutdown.begun.then(() => this.#child?.kill("SIGTERM"));
    process.on("SIGUSR1", () => this.#child?.kill("SIGUSR1"));
    this.exitCode = this.#run().then(async (code) => {
      shutdown.close(0);
      return (await shutdown.done) === Exit.clean ? code : Exit.ownFailure;
    });
  }

  onSignal(signal: NodeJS.Signals): void {
    if (this.#child === undefined) this.#interrupt(signal);
    else if (!KEYBOARD_SIGNALS.includes(signal) || !isInForeground()) this.#child.kill(signal);
  }

  async #run(): Promise<number> {
    const level = this.#log.level;
    // Each failed dial has a warning, and the outcome says it in one line.
    if (level === "warn") this.#log.level = "error";
    try {
      const signal = await Promise.race([this.#client.whenUsable(), this.#interruption()]);
      if (signal) return codeOf(signal);
    } catch (error) {
      report(error);
      return Exit.ownFailure;
    }
    this.#log.level = level;
    const code = await this.#runCommand();
    return (await this.#deliver()) ? code : code || Exit.ownFailure;
  }

  async #runCommand(): Promise<number> {
    const [file = "", ...args] = this.#plan.command;
    const env = subprocessEnvironment(process.env, this.#plan.portUses, this.#client.addresses);
    try {
      this.#child = spawn(file, args, { env, stdio: "inherit" });
      const [code, signal] = await once(this.#child, "exit");
      return code ?? codeOf(signal);
    } catch (error) {
      const missing = systemCode(error) === "ENOENT";
      complain(`cannot run ${file}: ${missing ? "no such command" : inWords(error)} (check what follows --)`);
      return missing ? Exit.notFound : Exit.cannotRun;
    } finally {
      this.#child = undefined;
    }
  }

  /** Drains. False if the wait ended while the command's bytes were still on their way. */
  async #deliver(): Promise<boolean> {
    const { drainTimeout } = this.#plan;
    const interrupted = this.#interruption();
    const deadline = performance.now() + drainTimeout;
    await acceptBacklog(this.#client, deadline);
    // The deadline is kept here, so that the streams can be looked at before they are reset.
    this.#shutdown.close(Infinity);
    const notice = setTimeout(() => {
      this.#log.warn(
        `the command has ended: waiting for its streams, for up to ${showDuration(drainTimeout)}`,
      );
    }, PROMPT_DELIVERY);
    await Promise.race([this.#shutdown.done, interrupted, sleep(drainTimeout, 0, { ref: false })]);
    clearTimeout(notice);
    const { streams } = this.#client.listStreams(Infinity);
    if (streams.every(({ waitingOn }) => waitingOn === "nothing" || waitingOn === "application")) return true;
    complain("not all that the command sent has been delivered (allow longer with --drain-timeout)");
    return false;
  }

  #interruption(): Promise<NodeJS.Signals> {
    return new Promise((resolve) => {
      this.#interrupt = resolve;
    });
  }
}

/** A command can connect, send and exit before its connection has been accepted. Closing the port would lose it. */
async function acceptBacklog(client: TunnelClient, deadline: number): Promise<void> {
  const opened = (): number => client.status().peers.reduce((sum, peer) => sum + peer.streamsOpened, 0);
  for (let before = -1; before !== opened() && performance.now() < deadline; ) {
    before = opened();
    await sleep(ACCEPT_GRACE);
  }
}

/** As a shell gives it. */
function codeOf(signal: NodeJS.Signals): number {
  return 128 + constants.signals[signal];
}
