import type { Logger } from "pino";
import type { Tunnel } from "../api/types.js";
import type { Handlers, Progress } from "../control/server.js";
import type { Plan } from "./plan.js";
import type { Shutdown } from "./shutdown.js";

/** How often a drain is reported, in milliseconds. One that is over sooner had nothing to wait for. */
const DRAIN_REPORT_INTERVAL = 300;

export interface Reloaded {
  changed: string[];
  needsRestart: string[];
}

/** The progress of `stop`. */
export interface DrainReport {
  streamCount: number;
  drainTimeoutMs: number;
}

export interface RoleParts {
  tunnel: Tunnel<never>;
  shutdown: Shutdown;
  log: Logger;
  /** The options in force. */
  plan(): Plan;
  reload(): Promise<Reloaded>;
}

/** What a running role does for each command of its control socket. */
export function roleHandlers(parts: RoleParts): Handlers {
  const { tunnel } = parts;
  return {
    status: () => tunnel.status(),
    reload: () => parts.reload(),
    stop: ({ now }, progress) => stop(parts, now === true, progress),
  };
}

async function stop(
  { tunnel, shutdown, log, plan }: RoleParts,
  now: boolean,
  progress: Progress,
): Promise<object> {
  log.info({ command: "stop" }, now ? "stopping now" : "draining");
  shutdown.close(now ? 0 : undefined);
  const timer = setInterval(() => {
    const streamCount = tunnel.status().peers.reduce((sum, { streams }) => sum + streams, 0);
    progress({ streamCount, drainTimeoutMs: plan().drainTimeout } satisfies DrainReport);
  }, DRAIN_REPORT_INTERVAL);
  await shutdown.done;
  clearInterval(timer);
  return {};
}
