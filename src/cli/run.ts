import type { Logger } from "pino";
import { createClient, createServer } from "../api/create.js";
import type { ClientOptions, ServerOptions, Tunnel, TunnelClient } from "../api/types.js";
import { misspelledVariables } from "../config/environment.js";
import type { RoleName } from "../config/schema.js";
import type { Given } from "../config/validate.js";
import { sodiumReady } from "../crypto/sodium.js";
import { badConfig, inWords } from "../errors.js";
import { createLogger } from "../log/logger.js";
import { LogTerminal } from "./hang-up.js";
import { ensureKeyFile } from "./key-file.js";
import { makePlan, type Plan } from "./plan.js";
import { Shutdown } from "./shutdown.js";
import { handleSignals, type Running } from "./signals.js";
import { runStdio } from "./stdio.js";

/** `tunnel server` and `tunnel client`. Resolves to the exit code once the role has closed. */
export async function runRole(role: RoleName, flags: Given): Promise<number> {
  const starting = start(role, flags);
  handleSignals(starting);
  return (await starting).exitCode;
}

async function start(role: RoleName, flags: Given): Promise<Running> {
  const terminal = new LogTerminal();
  let [plan] = await Promise.all([makePlan(role, flags), sodiumReady()]);
  if (plan.lack !== undefined) throw badConfig(plan.lack);
  const log = createLogger(plan.logLevel, plan.logFormat);
  prepare(plan, log);

  const options: unknown = { ...plan.options, logger: log };
  const tunnel: Tunnel<never> =
    role === "server"
      ? await createServer(options as ServerOptions)
      : await createClient(options as ClientOptions);
  const shutdown = new Shutdown(tunnel, log);
  if (plan.stdio !== undefined) return runStdio(tunnel as TunnelClient, plan, { shutdown, terminal, log });
  if (plan.watched) for (const forward of plan.forwards) log.info(`forwarding ${forward}`);

  const reload = oneAtATime(async () => {
    try {
      const next = await makePlan(role, flags);
      await tunnel.reload(next.options as never);
      plan = next;
      log.level = plan.logLevel;
      log.info("reloaded");
    } catch (error) {
      log.error(`reload failed, so nothing has changed: ${inWords(error)}`);
    }
  });
  // Its SIGHUP may have come before anything listened for it.
  if (terminal.gone) shutdown.close();
  return {
    exitCode: shutdown.done,
    onSignal(signal) {
      if (signal !== "SIGHUP") return shutdown.onSignal(signal, plan);
      if (!terminal.gone) reload();
      terminal.watch(() => shutdown.close());
    },
  };
}

function prepare({ defaultKeyFile, options }: Plan, log: Logger): void {
  for (const { variable, meant } of misspelledVariables(process.env)) {
    log.warn({ variable }, `this variable is ignored (did you mean ${meant}?)`);
  }
  if (defaultKeyFile !== undefined && ensureKeyFile(defaultKeyFile)) {
    log.warn({ file: defaultKeyFile }, "made a new key: copy this file to the other side");
  }
  if (options.clients !== undefined && (options.keyFile ?? process.env.TUNNEL_KEY)) {
    log.info("only the keys in the list of clients are accepted");
  }
}

/** Any number of calls while the job runs cause one more run. */
function oneAtATime(job: () => Promise<void>): () => void {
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
