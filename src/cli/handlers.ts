import type { Logger } from "pino";
import type { InviteOptions, Tunnel, TunnelServer } from "../api/types.js";
import type { Handlers, Progress } from "../control/server.js";
import type { ReloadResult, StreamList } from "../role/types.js";
import type { Plan } from "./plan.js";
import type { Shutdown } from "./shutdown.js";

/** How often a drain is reported, in milliseconds. One that is over sooner had nothing to wait for. */
const DRAIN_REPORT_INTERVAL = 300;
/** How many of the streams that it waits for are named. */
const MAX_AWAITED = 5;

/** The progress of `stop`. */
export interface DrainReport extends StreamList {
  drainTimeoutMs: number;
}

export interface RoleParts {
  tunnel: Tunnel<never>;
  shutdown: Shutdown;
  log: Logger;
  /** The options in force. */
  plan(): Plan;
  reload(): Promise<ReloadResult>;
}

/** What a running role does for each command of its control socket. */
export function roleHandlers(parts: RoleParts): Handlers {
  const { tunnel } = parts;
  return {
    status: ({ streams }) => ({
      ...tunnel.inspect(),
      ...(Number(streams) > 0 && tunnel.listStreams(Math.floor(Number(streams)))),
    }),
    reload: () => parts.reload(),
    stop: ({ now }, progress) => stop(parts, now === true, progress),
    ...(parts.plan().role === "server" && memberHandlers(tunnel as TunnelServer)),
  };
}

/** The library checks every argument. */
function memberHandlers(server: TunnelServer): Handlers {
  return {
    invite: ({ name, options }) => server.invite(name as string, options as InviteOptions),
    members: async () => ({ members: await server.members() }),
    revoke: ({ name }) => server.revoke(name as string),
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
    progress({
      ...tunnel.listStreams(MAX_AWAITED),
      drainTimeoutMs: plan().drainTimeout,
    } satisfies DrainReport);
  }, DRAIN_REPORT_INTERVAL);
  await shutdown.done;
  clearInterval(timer);
  return {};
}
