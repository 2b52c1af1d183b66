import type { ChildProcess } from "node:child_process";
import { constants } from "node:os";
import type { Request } from "../control/messages.js";
import type { Progress } from "../control/server.js";
import { inWords, TunnelError } from "../errors.js";
import { unlinkQuietly } from "../net/socket-file.js";
import type { Logger } from "../role/types.js";
import { Disconnected, openChannel } from "./channel.js";
import { type Send, sendTo, type ToFirst, type ToGeneration } from "./messages.js";

const MAX_GENERATIONS = 4;
// In milliseconds.
/** For each step of an upgrade. A client's next generation has its `--connect-timeout` on top, to link. */
const STEP_TIMEOUT = 15_000;
/** For passing every socket on, one at a time. */
const SOCKETS_TIMEOUT = 60_000;
/** For an earlier generation to apply new rules, and then to obey the signal that follows if it does not. */
const RULES_TIMEOUT = 5000;

export interface Upgraded {
  from: string;
  to: string;
  pid: number;
  /** What the generation that was replaced is finishing. */
  streams: number;
}

export interface SupervisorOptions {
  log: Logger;
  /** The first generation, which runs in this process, once it has been given its way to send. */
  first(send: Send<ToFirst>): { send: Send<ToGeneration>; exitCode: Promise<number> };
  /** What the first start has settled, for every later one. */
  pinned: object;
  /** Where a generation takes the links of its sessions, once it has been replaced. */
  linksPath(generation: number): string;
}

interface Generation {
  number: number;
  send: Send<ToGeneration>;
  child?: ChildProcess;
}

/**
 * The first process's part in upgrades. It starts each later generation, passes messages between them, and stays
 * as long as any lives, so that a shell, systemd or a container keeps its PID.
 */
export class Supervisor {
  /** Resolves to the newest generation's once all have exited. */
  readonly exitCode: Promise<number>;
  stopping = false;

  readonly #options: SupervisorOptions;
  /** Those that have been committed, oldest first. */
  readonly #alive: Generation[] = [];
  #newest: Generation;
  /** The next generation, for as long as it can be killed with no loss. */
  #candidate: Generation | undefined;
  #upgrading: Promise<unknown> | undefined;
  #lastNumber = 1;
  #code = 0;
  #finish: (code: number) => void = () => {};

  constructor(options: SupervisorOptions) {
    const { send, exitCode } = options.first(this.#receiver(1));
    const first = { number: 1, send };
    this.#options = options;
    this.#newest = first;
    this.#alive.push(first);
    this.exitCode = new Promise((resolve) => {
      this.#finish = resolve;
    });
    void exitCode.then((code) => this.#onExit(first, code));
  }

  /** A request from the control socket. All but `status` wait for an upgrade to end. */
  async control(request: Request, progress: Progress): Promise<object> {
    if (request.command === "upgrade") return this.#startUpgrade(progress);
    if (request.command === "stop") this.#beginStop();
    if (request.command !== "status") await this.#upgrading;
    if (request.command === "stop") return this.#stopAll(request, progress);
    return (this.#alive.at(-1) ?? this.#newest).send("control", { request }, { progress });
  }

  onSignal(signal: NodeJS.Signals): void {
    if (signal !== "SIGHUP") this.#beginStop();
    void Promise.resolve(this.#upgrading).then(() => {
      for (const { send } of this.#alive.slice(signal === "SIGHUP" ? -1 : 0))
        send("signal", { signal }).catch(() => {});
    });
  }

  #beginStop(): void {
    this.stopping = true;
    this.#candidate?.child?.kill("SIGKILL");
  }

  /** The youngest reports the progress of all. */
  async #stopAll(request: Request, progress?: Progress): Promise<object> {
    const stop = (generation: Generation): Promise<object> =>
      generation.send(
        "control",
        { request },
        { progress: (report) => generation === this.#alive.at(-1) && progress?.(report) },
      );
    await Promise.allSettled(this.#alive.map(stop));
    return {};
  }

  #startUpgrade(progress: Progress): Promise<Upgraded> {
    if (this.stopping) throw refusal("it is stopping");
    if (this.#upgrading) throw refusal("another upgrade is under way");
    if (this.#alive.length >= MAX_GENERATIONS) {
      throw refusal(
        `${MAX_GENERATIONS} generations are alive (wait for the streams of the oldest, or set --upgrade-timeout)`,
      );
    }
    const sign = setInterval(() => progress({}), STEP_TIMEOUT);
    const done = this.#upgrade(this.#newest).finally(() => {
      clearInterval(sign);
      this.#upgrading = undefined;
    });
    this.#upgrading = done.catch((error: unknown) => this.#options.log.error({}, inWords(error)));
    return done;
  }

  async #upgrade(old: Generation): Promise<Upgraded> {
    const { log, linksPath, pinned } = this.#options;
    let upgraded: Omit<Upgraded, "streams">;
    let next: Generation;
    let left: ToGeneration["leave"][1];
    try {
      const offering = old.send("offer", { linksPath: linksPath(old.number) });
      const {
        version: from,
        offer,
        patienceMs,
      } = await within(STEP_TIMEOUT, offering, "a reload does not end");
      next = await this.#spawn();
      const starting = next
        .send("start", { offer, pinned })
        .catch((error: unknown) => explainExit(next, error));
      const { version: to } = await within(
        STEP_TIMEOUT + patienceMs,
        starting,
        "the new program does not answer",
      );
      await within(SOCKETS_TIMEOUT, old.send("sendSockets", {}), "the ports could not be passed on in time");
      if (!next.child?.connected || this.stopping) throw new Error("the new program has exited");
      upgraded = { from, to, pid: next.child.pid as number };
      left = await within(STEP_TIMEOUT, old.send("leave", {}), "the old generation does not answer", () =>
        this.#expel(old),
      );
    } catch (error) {
      this.#candidate?.child?.kill("SIGKILL");
      this.#candidate = undefined;
      old.send("abort", {}).catch(() => {});
      throw new Error(
        `upgrade failed, so nothing has changed: ${this.stopping ? "it is stopping" : inWords(error)}`,
      );
    }

    const alive = this.#alive.map(({ number }) => number);
    this.#candidate = undefined;
    this.#newest = next;
    this.#alive.push(next);
    try {
      await within(SOCKETS_TIMEOUT, next.send("commit", { state: left.state, alive }), "it does not answer");
    } catch (error) {
      next.child?.kill("SIGKILL");
      this.#onExit(next, 1);
      throw new Error(
        `the new generation failed as it took the ports, so the tunnel stops: ${inWords(error)}`,
      );
    }
    log.info({ ...upgraded, streams: left.streams }, "upgraded");
    return { ...upgraded, streams: left.streams };
  }

  async #spawn(): Promise<Generation> {
    const number = ++this.#lastNumber;
    const child = (await import("./program.js")).spawnGeneration(number);
    const generation = {
      number,
      child,
      send: openChannel<Send<ToGeneration>>(child, this.#receiver(number)),
    };
    this.#candidate = generation;
    child.on("exit", (code, signal) =>
      this.#onExit(generation, code ?? 128 + constants.signals[signal as NodeJS.Signals]),
    );
    return new Promise((resolve, reject) => child.on("spawn", () => resolve(generation)).on("error", reject));
  }

  #receiver(from: number): Send<ToFirst> {
    return sendTo<ToFirst>({
      socket: async (body, { handle }) => {
        try {
          return await (this.#candidate as Generation).send("socket", body, { handle });
        } finally {
          if (from > 1) handle?.close(); // This process's own copy.
        }
      },
      report: ({ report }) => this.#alive.at(-1)?.send("report", { generation: from, report }) ?? {},
      rules: async (body) => {
        const apply = (generation: Generation): Promise<unknown> =>
          within(RULES_TIMEOUT, generation.send("rules", body), "").catch(() => this.#expel(generation));
        await Promise.all(this.#alive.filter(({ number }) => number < from).map(apply));
        return {};
      },
    });
  }

  /** Has a generation reset its streams and stop. */
  #expel({ number, child, send }: Generation): void {
    this.#options.log.error({ generation: number }, "a generation does not answer, and is stopped");
    if (child === undefined) send("signal", { signal: "SIGUSR2" }).catch(() => {});
    else if (child.kill("SIGUSR2")) setTimeout(() => child.kill("SIGKILL"), RULES_TIMEOUT).unref();
  }

  #onExit(generation: Generation, code: number): void {
    const { log, linksPath } = this.#options;
    const { number, child } = generation;
    if (!this.#alive.includes(generation)) return;
    this.#alive.splice(this.#alive.indexOf(generation), 1);
    if (this.#lastNumber > 1) {
      log[code === 0 ? "info" : "error"](
        { generation: number, pid: child?.pid ?? process.pid, code },
        "generation ended",
      );
      unlinkQuietly(linksPath(number));
    }
    for (const { send } of this.#alive) send("report", { generation: number }).catch(() => {});
    if (generation === this.#newest) {
      this.#code = code;
      if (!this.stopping) void this.#stopAll({ command: "stop" });
      this.#beginStop();
    }
    if (this.#alive.length === 0) this.#finish(this.#code);
  }
}

function refusal(why: string): TunnelError {
  return new TunnelError("REJECTED", `cannot upgrade now, and nothing has changed: ${why}`);
}

function within<Result>(
  ms: number,
  task: Promise<Result>,
  complaint: string,
  onLate?: () => void,
): Promise<Result> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => {
      onLate?.();
      reject(new Error(`${complaint} (waited ${ms / 1000}s)`));
    }, ms);
    task.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}

async function explainExit({ child }: Generation, error: unknown): Promise<never> {
  if (!(error instanceof Disconnected) || child === undefined) throw error;
  if (child.exitCode === null && child.signalCode === null)
    await new Promise((resolve) => child.once("exit", resolve));
  const cause = (await (await import("./program.js")).diagnoseProgram()) ?? "the log may say why";
  throw new Error(`the new program exited with ${child.signalCode ?? `code ${child.exitCode}`} (${cause})`);
}
