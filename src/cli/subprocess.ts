import { type ChildProcess, type StdioOptions, spawn } from "node:child_process";
import { once } from "node:events";
import { openSync } from "node:fs";
import { constants, devNull } from "node:os";
import { setTimeout as sleep } from "node:timers/promises";
import { isatty } from "node:tty";
import type { Logger } from "pino";
import type { TunnelClient } from "../api/types.js";
import { readOnce } from "../config/text-file.js";
import { showDuration } from "../config/units.js";
import { inWords, systemCode } from "../errors.js";
import type { Stream } from "../protocol/streams/stream.js";
import { complain, Exit, report } from "./exit.js";
import { isInForeground } from "./hang-up.js";
import { inheritedDescriptors, stdioWith } from "./inherited-descriptors.js";
import type { Plan } from "./plan.js";
import type { Shutdown } from "./shutdown.js";
import { subprocessEnvironment } from "./subprocess-environment.js";

/** A terminal sends these to the command as well, which must not get them twice. */
const KEYBOARD_SIGNALS: NodeJS.Signals[] = ["SIGINT", "SIGQUIT", "SIGBREAK"];
/** How long a port must have had no new caller before it is closed, in milliseconds. */
const ACCEPT_GRACE = 20;
/** A last delivery that takes longer than this many milliseconds is explained. */
const PROMPT_DELIVERY = 2000;

/** Refusals that are the tunnel's failure, and not a rule's or a target's answer. */
const OWN_REFUSAL = /^(no_link|holder_away|\w+_limit)$/;

/** `tunnel client -- COMMAND`: runs the command once the tunnel is usable, and lives as long as it does. */
export class Subprocess {
  readonly exitCode: Promise<number>;

  readonly #client: TunnelClient;
  readonly #plan: Plan;
  readonly #shutdown: Shutdown;
  readonly #log: Logger;
  readonly #role: { readonly streams: Stream[] };
  #child: ChildProcess | undefined;
  /** Ends a wait of the tunnel's own, before or after the command. */
  #interrupt: (signal: NodeJS.Signals) => void = () => {};

  constructor(
    client: TunnelClient,
    plan: Plan,
    shutdown: Shutdown,
    log: Logger,
    role: { readonly streams: Stream[] },
  ) {
    this.#role = role;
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
      this.#child = spawn(file, args, { env, stdio: commandStdio() });
      const [code, signal] = await once(this.#child, "exit");
      return code ?? codeOf(signal);
    } catch (error) {
      const missing = systemCode(error) === "ENOENT" || file === "";
      complain(`cannot run ${file}: ${missing ? "no such command" : inWords(error)} (check what follows --)`);
      return missing ? Exit.notFound : Exit.cannotRun;
    } finally {
      this.#child = undefined;
    }
  }

  /** Drains. False if the wait or the session ended while the command's bytes were still on their way. */
  async #deliver(): Promise<boolean> {
    const { drainTimeout } = this.#plan;
    const interrupted = this.#interruption();
    const deadline = performance.now() + drainTimeout;
    let refused = false;
    this.#client.on("refusal", ({ reason }) => {
      refused ||= OWN_REFUSAL.test(reason);
    });
    const open = this.#role.streams;
    await acceptBacklog(this.#client, deadline);
    const awaited = [...open, ...this.#role.streams];
    // The deadline is kept here, so that the streams can be looked at before they are reset.
    this.#shutdown.close(Infinity);
    const notice = setTimeout(() => {
      this.#log.warn(
        `the command has ended: waiting for its streams, for up to ${showDuration(drainTimeout)}`,
      );
    }, PROMPT_DELIVERY);
    const drained = await Promise.race([
      this.#shutdown.done.then(() => true),
      interrupted.then(() => false),
      sleep(drainTimeout, false, { ref: false }),
    ]);
    clearTimeout(notice);
    const lost =
      refused || awaited.some((stream) => stream.failure?.reason === "session_lost" && isUnconfirmed(stream));
    if (!lost && (drained || !this.#isStillSending())) return true;
    const why = lost ? "the tunnel failed after the command had ended" : "allow longer with --drain-timeout";
    complain(`not all that the command sent has been delivered (${why})`);
    return false;
  }

  /** A connection that waits for a link is no stream yet. */
  #isStillSending(): boolean {
    const { streams } = this.#client.listStreams(Infinity);
    if (streams.length === 0) return this.#client.status().peers.every(({ links }) => links === 0);
    return streams.some(({ waitingOn }) => waitingOn !== "nothing" && waitingOn !== "application");
  }

  #interruption(): Promise<NodeJS.Signals> {
    return new Promise((resolve) => {
      this.#interrupt = resolve;
    });
  }
}

/** All that the caller left open, but for a descriptor that brought the tunnel its key, config or passwords. */
function commandStdio(): StdioOptions {
  const stdio = stdioWith([0, 1, 2], inheritedDescriptors());
  for (const path of readOnce.keys()) {
    const fd = path === "/dev/stdin" ? 0 : Number(/^\/(?:dev|proc\/self)\/fd\/(\d+)$/.exec(path)?.[1]);
    if (fd < stdio.length && !isatty(fd)) stdio[fd] = openSync(devNull, "r");
  }
  return stdio;
}

/** Whether bytes were written to it, and the server has not acknowledged their end. */
function isUnconfirmed({ bytesSent, outbound }: Stream): boolean {
  return bytesSent > 0 && outbound.state !== "delivered";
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
