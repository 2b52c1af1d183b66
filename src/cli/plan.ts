import type { Values } from "../config/option.js";
import { showForward } from "../config/routes.js";
import type { RoleName, SHARED } from "../config/schema.js";
import { clientLacks, clientValues, serverLacks, serverValues } from "../config/settings.js";
import { unquote } from "../config/spelling.js";
import type { Given } from "../config/validate.js";
import { badConfig } from "../errors.js";
import { isWatched, type LogFormat } from "../log/logger.js";
import { type Gathered, gather } from "./sources.js";
import type { PortUse } from "./subprocess-environment.js";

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
  /** What follows `--`, and what each local port is to it. */
  command: string[];
  portUses: PortUse[];
}

export async function makePlan(role: RoleName, flags: Given): Promise<Plan> {
  const gathered = { ...(await gather(role, flags, process.env)), role };
  const { options } = gathered;
  if (role === "server") {
    const values = serverValues(options);
    const forwards = values.forward.map(showForward);
    const lack = serverLacks(values);
    return {
      ...gathered,
      ...sharedPart(values, "info"),
      lack,
      forwards,
      stdio: undefined,
      command: [],
      portUses: [],
    };
  }
  const values = clientValues(options);
  const { listen, socks, reverse, site, publish, stdio } = values;
  const command = (flags.command ?? []) as string[];
  const forms = [
    stdio && "--stdio",
    flags.background && "--background",
    command.length > 0 && "-- COMMAND",
  ].filter(Boolean);
  if (forms.length > 1) throw badConfig(`${forms.join(" and ")} do not go together (give one)`);
  const idle = [listen, socks, reverse, site, publish].flat().length === 0 && stdio === undefined;
  // Its config file may be that of a running client. A port in a flag was meant for this run.
  const sharesPorts = stdio !== undefined && (flags.listen ?? flags.socks ?? flags.admin) === undefined;
  const noWayIn = "the client has nothing to carry (give it --listen PORT, --socks, --reverse or --stdio)";
  return {
    ...gathered,
    ...sharedPart(values, stdio || command.length > 0 ? "warn" : "info"),
    options: { ...options, stdio: undefined, ...(sharesPorts && { skipTakenPorts: true }) },
    lack: clientLacks(values) ?? (idle ? noWayIn : undefined),
    forwards: [],
    command,
    portUses: [
      ...listen.map(({ request }) => ({ targetName: request.kind === "forward" ? request.name : "" })),
      ...socks.map(() => "proxy" as const),
    ],
    stdio: stdio && (options.stdio === true ? "" : unquote(String(options.stdio).trim())),
  };
}

function sharedPart({ logLevel, logFormat, drainTimeout }: Values<typeof SHARED>, usualLevel: string) {
  return { logLevel: logLevel ?? usualLevel, logFormat, watched: isWatched(logFormat), drainTimeout };
}
