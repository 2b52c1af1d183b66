import { existsSync, statSync } from "node:fs";
import { dirname, join } from "node:path";
import type { Environment } from "../config/environment.js";
import { configFolder } from "../config/paths.js";
import type { Given } from "../config/validate.js";
import { generateKey } from "../crypto/key.js";
import { badConfig, inWords } from "../errors.js";
import { createFile, makeFolder } from "../members/durable.js";

const OTHER_SOURCES = "give a key with --key-file or TUNNEL_KEY";

export function defaultKeyFile(environment: Environment, platform: string = process.platform): string {
  const folder = configFolder(environment, platform);
  if (folder === undefined)
    throw badConfig(`there is no home folder to keep a key in (${OTHER_SOURCES}, or set HOME)`);
  // On Windows, a key in the home folder is one that an earlier release made, and that the other side has.
  const earlier = platform === "win32" ? configFolder(environment, "linux") : undefined;
  return join(earlier && existsSync(join(earlier, "key")) ? earlier : folder, "key");
}

/** Makes the default key file unless it exists. True if this call made it. */
export function ensureKeyFile(path: string): boolean {
  if (existsSync(path)) return false;
  try {
    makeFolder(dirname(path));
    return writeNewKey(path);
  } catch (error) {
    throw new Error(`cannot make the key file ${path}: ${inWords(error)} (${OTHER_SOURCES})`);
  }
}

/** False if the file exists. */
export function writeNewKey(path: string): boolean {
  return createFile(path, `${generateKey()}\n`);
}

/**
 * A server's options with its state's usual place, unless they name one: systemd's, or else a folder of the process's
 * name, so that the members of one server are not those of the next. A home that is closed to this user has none.
 */
export function withDefaultState(options: Given, name: string, environment: Environment): Given {
  const unit = environment.STATE_DIRECTORY?.split(":")[0];
  if (options.state !== undefined || unit) return { state: unit, ...options };
  const folder = configFolder(environment);
  const state = folder && join(folder, "state", name);
  try {
    if (state) statSync(join(state, ".."), { throwIfNoEntry: false });
    return { ...options, state };
  } catch {
    return options;
  }
}
