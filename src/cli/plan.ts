import type { Values } from "../config/option.js";
import { showForward } from "../config/routes.js";
import type { RoleName, SHARED } from "../config/schema.js";
import { clientLacks, clientValues, serverLacks, serverValues } from "../config/settings.js";
import { unquote } from "../config/spelling.js";
import type { Given } from "../config/validate.js";
import { isWatched, type LogFormat } from "../log/logger.js";
import { type Gathered, gather } from "./sources.js";

/** What the command itself needs from a role's options. The rest goes to the library. */
export interface Plan extends Gathered {
  role: RoleName;
  lack: string | undefined;
  logLevel: string;
  logFormat: LogFormat;
  /** Whether a person reads the log on a terminal. */
  watched: boolean;
  drainTimeout: number;
  /** The server's targets, in words. */
  forwards: string[];
  /** The target of `--stdio`. */
  stdio: string | undefined;
}

export async function makePlan(role: RoleName, flags: Given): Promise<Plan> {
  const gathered = { ...(await gather(role, flags, process.env)), role };
  const { options } = gathered;
  if (role === "server") {
    const values = serverValues(options);
    const forwards = values.forward.map(showForward);
    const lack = serverLacks(values);
    return { ...gathered, ...sharedPart(values, "info"), lack, forwards, stdio: undefined };
  }
  const values = clientValues(options);
  const { listen, socks, reverse, stdio } = values;
  const idle = listen.length + socks.length + reverse.length === 0 && stdio === undefined;
  const noWayIn = "the client has nothing to carry (give it --listen PORT, --socks, --reverse or --stdio)";
  return {
    ...gathered,
    ...sharedPart(values, stdio ? "warn" : "info"),
    options: { ...options, stdio: undefined },
    lack: clientLacks(values) ?? (idle ? noWayIn : undefined),
    forwards: [],
    stdio: stdio && (options.stdio === true ? "" : unquote(String(options.stdio).trim())),
  };
}

function sharedPart({ logLevel, logFormat, drainTimeout }: Values<typeof SHARED>, usualLevel: string) {
  return { logLevel: logLevel ?? usualLevel, logFormat, watched: isWatched(logFormat), drainTimeout };
}
