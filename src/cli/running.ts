import { existsSync } from "node:fs";
import type { Logger } from "pino";
import { createClient, createServer } from "../api/create.js";
import { ON_ROLE } from "../api/launch.js";
import type { ClientOptions, ServerOptions, Tunnel, TunnelClient } from "../api/types.js";
import { misspelledVariables, readVariable } from "../config/environment.js";
import type { RoleName } from "../config/schema.js";
import type { Given } from "../config/validate.js";
import { sodiumReady } from "../crypto/sodium.js";
import { badConfig, inWords } from "../errors.js";
import { createLogger } from "../log/logger.js";
import type { PortStatus, ReloadResult } from "../role/types.js";
import type { AnyRole, Started } from "../upgrade/generation.js";
import { useBackgroundLog } from "./background.js";
import { roleHandlers } from "./handlers.js";
import { LogTerminal } from "./hang-up.js";
import { ensureKeyFile, withDefaultState } from "./key-file.js";
import { makePlan, type Plan } from "./plan.js";
import { Shutdown } from "./shutdown.js";
import { resetStandardSockets } from "./standard-streams.js";
import { runStdio } from "./stdio.js";
import { Subprocess } from "./subprocess.js";

/** A role that has started: what the process does for each signal, and for each request on its control socket. */
export interface Running extends Started {
  isDraining(): boolean;
  /** Resolves to its ports. If it rejects, the role has closed. */
  whenUsable(): Promise<PortStatus[]>;
}

/** A role whose options have been read, and that has opened nothing yet. */
export interface Prepared {
  flags: Given;
  plan: Plan;
  log: Logger;
  terminal: LogTerminal;
}

export async function prepareRole(role: RoleName, flags: Given): Promise<Prepared> {
  if (flags.background) useBackgroundLog();
  const terminal = new LogTerminal();
  const [plan] = await Promise.all([makePlan(role, flags), sodiumReady()]);
  if (plan.lack !== undefined) throw badConfig(plan.lack);
  const log = createLogger(plan.logLevel, plan.logFormat);
  // A profile that is saved later must not change which one a reload reads.
  return { flags: { ...flags, profile: plan.profile }, plan, log, terminal };
}

/** Only a later generation gives `onRole`, and it makes no key: the other side would lack it. */
export async function startRole(
  { flags, plan, log, terminal }: Prepared,
  name: string,
  onRole?: (role: AnyRole) => void,
): Promise<Running> {
  if (plan.stdio !== undefined) process.on("exit", (code) => code === 0 || resetStandardSockets());
  if (onRole === undefined) settleKey(plan, flags, log);
  let role: AnyRole | undefined;
  const keepRole = (made: AnyRole): void => {
    role = made;
    onRole?.(made);
  };
  const optionsOf = ({ role, options }: Plan): Given =>
    role === "server" ? withDefaultState(options, name, process.env) : options;
  const options: unknown = { ...optionsOf(plan), logger: log, [ON_ROLE]: keepRole };
  const tunnel: Tunnel<never> =
    plan.role === "server"
      ? await createServer(options as ServerOptions)
      : await createClient(options as ClientOptions);
  const shutdown = new Shutdown(tunnel, log);

  async function reload(): Promise<ReloadResult> {
    try {
      let next = plan;
      const result = await tunnel.reload(async () => {
        next = await makePlan(plan.role, flags);
        return optionsOf(next) as never;
      });
      plan = next;
      log.level = plan.logLevel;
      log.info("reloaded");
      return result;
    } catch (error) {
      const message = `reload failed, so nothing has changed: ${inWords(error)}`;
      log.error(message);
      throw new Error(message);
    }
  }
  async function whenUsable(): Promise<PortStatus[]> {
    try {
      if (plan.role === "client") await (tunnel as TunnelClient).whenUsable();
      return tunnel.inspect().ports;
    } catch (error) {
      shutdown.close(0);
      await shutdown.done;
      throw error;
    }
  }
  const common = {
    role: role as AnyRole,
    log,
    close: (timeoutMs?: number) => shutdown.close(timeoutMs),
    handlers: roleHandlers({ tunnel, shutdown, log, reload, plan: () => plan }),
    isDraining: () => shutdown.draining,
    whenUsable,
  };
  if (plan.stdio !== undefined)
    return { ...common, ...runStdio(tunnel as TunnelClient, plan, { shutdown, terminal, log }) };
  if (plan.command.length > 0) {
    const subprocess = new Subprocess(tunnel as TunnelClient, plan, shutdown, log, common.role);
    return { ...common, exitCode: subprocess.exitCode, onSignal: (signal) => subprocess.onSignal(signal) };
  }
  if (plan.watched) for (const forward of plan.forwards) log.info(`forwarding ${forward}`);

  // Its SIGHUP may have come before anything listened for it.
  if (terminal.gone) shutdown.close();
  const reloadSoon = oneAtATime(() => reload().catch(() => {}));
  return {
    ...common,
    exitCode: shutdown.done,
    onSignal(signal) {
      if (signal !== "SIGHUP") return shutdown.onSignal(signal, plan);
      if (!terminal.gone) reloadSoon();
      terminal.watch(() => shutdown.close());
    },
  };
}

function settleKey({ role, defaultKeyFile, options, command }: Plan, flags: Given, log: Logger): void {
  for (const { variable, meant } of misspelledVariables(process.env)) {
    log.warn({ variable }, `this variable is ignored (did you mean ${meant}?)`);
  }
  // A CI system gives a secret that it lacks as an empty variable, and a new key could never work there.
  if (process.env.TUNNEL_KEY !== undefined && readVariable("key", process.env) === undefined) {
    const keyless = defaultKeyFile !== undefined && !existsSync(defaultKeyFile);
    if (keyless && (flags.background || command.length > 0))
      throw badConfig("TUNNEL_KEY is set and empty, and there is no other key (is the secret missing?)");
    log.warn("TUNNEL_KEY is set and empty, so it is ignored (is the secret missing?)");
  }
  if (defaultKeyFile !== undefined && ensureKeyFile(defaultKeyFile)) {
    const otherwise = role === "server" ? ", or use tunnel invite (--members-only makes no shared key)" : "";
    log.warn({ file: defaultKeyFile }, `made a new key: copy this file to the other side${otherwise}`);
  }
  if (options.clients !== undefined && (options.keyFile ?? process.env.TUNNEL_KEY)) {
    log.info("only the keys in the list of clients are accepted");
  }
}

/** Any number of calls while the job runs cause one more run. */
function oneAtATime(job: () => Promise<unknown>): () => void {
  let wanted = 0;
  return async () => {
    if (wanted++ > 0) return;
    while (wanted > 0) {
      wanted = 1;
      await job();
      wanted--;
    }
  };
}
