import { setTimeout as sleep } from "node:timers/promises";
import type { Logger } from "pino";
import { createClient, createServer } from "../api/create.js";
import type { ClientOptions, ServerOptions, Tunnel, TunnelClient } from "../api/types.js";
import { misspelledVariables } from "../config/environment.js";
import type { RoleName } from "../config/schema.js";
import { clientLacks, clientValues, serverLacks, serverValues } from "../config/settings.js";
import type { Given } from "../config/validate.js";
import { badConfig, inWords } from "../errors.js";
import { createLogger } from "../log/logger.js";
import { Exit, report } from "./exit.js";
import { ensureKeyFile } from "./key-file.js";
import { type Controls, handleSignals } from "./signals.js";
import { gather } from "./sources.js";
import { carryStdio } from "./stdio.js";

/** How long `--stdio` has to finish after SIGHUP, and to flush after a drain, in milliseconds. */
const FLUSH_GRACE = 1000;

/** What the command itself needs from a role's options. The rest goes to the library. */
interface Plan {
  options: Given;
  defaultKeyFile: string | undefined;
  lack: string | undefined;
  logLevel: string;
  logFormat: "auto" | "json" | "pretty";
  /** The target of `--stdio`. */
  stdio: string | undefined;
}

/** `tunnel server` and `tunnel client`. Resolves to the exit code once the role has closed. */
export async function runRole(role: RoleName, flags: Given): Promise<number> {
  const plan = await makePlan(role, flags);
  if (plan.lack !== undefined) throw badConfig(plan.lack);
  const log = createLogger(plan.logLevel, plan.logFormat);
  prepare(plan, log);

  const options: unknown = { ...plan.options, logger: log };
  const starting: Promise<Tunnel<never>> =
    role === "server" ? createServer(options as ServerOptions) : createClient(options as ClientOptions);
  return new Promise((resolve, reject) => {
    let exitCode: number = Exit.clean;
    const controls = starting.then((tunnel): Controls => {
      let carried: Promise<void> | undefined;
      const close = (timeoutMs?: number): void => {
        const closed = tunnel.close(timeoutMs === undefined ? {} : { timeoutMs });
        void closed.then(async () => {
          const stalled = sleep(FLUSH_GRACE, true, { ref: false });
          resolve((await Promise.race([carried, stalled])) ? Exit.failure : exitCode);
        });
      };
      // Left to Node, a bug would have the kernel close every socket cleanly, as if all had been sent.
      process.on("uncaughtException", (error) => {
        log.fatal({ error: error.stack }, "internal error: resetting every stream");
        exitCode = Exit.failure;
        close(0);
      });
      if (plan.stdio === undefined) return { close, hangUp: reloader(role, flags, tunnel, log) };

      let hungUp = false;
      carried = carryStdio((tunnel as TunnelClient).connect(plan.stdio)).catch((error) => {
        exitCode = hungUp ? Exit.failure : report(error);
      });
      void carried.then(() => close());
      // ssh hangs up on its ProxyCommand when it is done with it, and wants to hear no more.
      const hangUp = (): void => {
        hungUp = true;
        close(FLUSH_GRACE);
      };
      return { close, hangUp };
    });
    controls.catch(reject);
    handleSignals(controls, log);
  });
}

async function makePlan(role: RoleName, flags: Given): Promise<Plan> {
  const { options: given, defaultKeyFile } = await gather(role, flags, process.env);
  if (role === "server") {
    const values = serverValues(given);
    const { logLevel = "info", logFormat } = values;
    return {
      options: given,
      defaultKeyFile,
      lack: serverLacks(values),
      logLevel,
      logFormat,
      stdio: undefined,
    };
  }
  const values = clientValues(given);
  const { listen, socks, reverse, stdio, logFormat } = values;
  const idle = listen.length + socks.length + reverse.length === 0 && stdio === undefined;
  const noWayIn = "the client has nothing to carry (give it --listen PORT, --socks, --reverse or --stdio)";
  return {
    options: { ...given, stdio: undefined },
    defaultKeyFile,
    lack: clientLacks(values) ?? (idle ? noWayIn : undefined),
    logLevel: values.logLevel ?? (stdio ? "warn" : "info"),
    logFormat,
    stdio: stdio && (given.stdio === true ? "" : String(given.stdio).trim()),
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

/** One reload runs at a time. Any number of signals during it cause one more. */
function reloader(role: RoleName, flags: Given, tunnel: Tunnel<never>, log: Logger): () => void {
  let wanted = 0;
  return async () => {
    if (wanted++ > 0) return;
    while (wanted > 0) {
      wanted = 1;
      try {
        const plan = await makePlan(role, flags);
        await tunnel.reload(plan.options as never);
        log.level = plan.logLevel;
        log.info("reloaded");
      } catch (error) {
        log.error(`reload failed, so nothing has changed: ${inWords(error)}`);
      }
      wanted--;
    }
  };
}
