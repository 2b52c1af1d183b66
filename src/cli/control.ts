import { existsSync } from "node:fs";
import type { Logger } from "pino";
import type { Given } from "../config/validate.js";
import { identify } from "../control/client.js";
import { nameOf, runtimeFolder, socketPath, withoutLoginFolder } from "../control/paths.js";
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
    const paths = path ? [path] : await pathsFor(name, asked ? 1 : MAX_NUMBERED, flags.background === true);
    const socket = await openControlSocket(paths, handle);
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

/** A login's tunnels lie in two folders, by whether they run in the background. A name counts for both. */
async function pathsFor(name: string, length: number, background: boolean): Promise<string[]> {
  const folders = [process.env, withoutLoginFolder(process.env)].map(runtimeFolder);
  const [folder, other] = background ? folders.reverse() : folders;
  if (folder === undefined) throw new Error("no private folder can be made");
  const names = Array.from({ length }, (_, index) => (index === 0 ? name : `${name}-${index + 1}`));
  const held =
    other === undefined || other === folder
      ? []
      : await Promise.all(names.map((each) => isHeld(socketPath(other, each))));
  const free = names.filter((_, index) => !held[index]);
  if (free.length === 0) throw new TunnelError("ADDRESS_IN_USE", "a running tunnel holds it");
  return free.map((each) => socketPath(folder, each));
}

async function isHeld(path: string): Promise<boolean> {
  const holder = existsSync(path) ? await identify(path) : undefined;
  return holder !== undefined && !holder.draining;
}
