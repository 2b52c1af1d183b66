import type { Logger } from "pino";
import type { Given } from "../config/validate.js";
import { nameOf, runtimeFolder, socketPath } from "../control/paths.js";
import type { Handler } from "../control/server.js";
import { openControlSocket } from "../control/socket.js";
import { inWords, TunnelError } from "../errors.js";
import type { Plan } from "./plan.js";
import { tunnelName } from "./profiles.js";
import { controlOption } from "./tunnels.js";

/** How many processes can have one default name, each with its number. */
const MAX_NUMBERED = 256;

/**
 * Gives this process its control socket until it exits, and resolves to its name and that socket's path. Only a name or a path that was
 * asked for and is taken stops the start.
 */
export async function openControl(
  plan: Plan,
  flags: Given,
  log: Logger,
  handle: Handler,
): Promise<{ name: string; path?: string }> {
  const asked = (flags.name ?? flags.profile) as string | undefined;
  const name = tunnelName(asked ?? plan.profile ?? plan.role);
  const path = controlOption(flags);
  if (path === "off" || plan.stdio !== undefined) return { name };
  try {
    const socket = await openControlSocket(path ? [path] : pathsFor(name, asked ? 1 : MAX_NUMBERED), handle);
    process.on("exit", socket.close);
    log.debug({ path: socket.path }, "control socket open");
    return { name: path ? name : nameOf(socket.path), path: socket.path };
  } catch (error) {
    if (error instanceof TunnelError && (path ?? asked) !== undefined) {
      const [held, flag] = path
        ? [`already listens at ${path}`, "--control"]
        : [`is already named ${name}`, "--name"];
      throw new Error(`a running tunnel ${held} (stop it, or choose another with ${flag})`);
    }
    log.warn(
      { reason: inWords(error) },
      "running without a control socket (give it a place with --control PATH)",
    );
    return { name };
  }
}

function pathsFor(name: string, length: number): string[] {
  const folder = runtimeFolder(process.env);
  if (folder === undefined) throw new Error("no private folder can be made");
  return Array.from({ length }, (_, index) =>
    socketPath(folder, index === 0 ? name : `${name}-${index + 1}`),
  );
}
