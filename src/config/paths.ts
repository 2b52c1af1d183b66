import { existsSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import { badConfig } from "../errors.js";
import { unquote } from "./spelling.js";

const HOME_PREFIX = process.platform === "win32" ? /^~(?=$|[\\/])/ : /^~(?=$|\/)/;

/** `undefined` for a user with no `HOME` and no entry in the system's list, as in many containers. */
export function homeFolder(): string | undefined {
  try {
    return homedir();
  } catch {
    return undefined;
  }
}

/**
 * Does for a path what a shell would have done: takes its quotes off, and expands `~`. Something in `folder`
 * that really has such a name comes first.
 */
export function expandPath(text: string, folder = "."): string {
  const bare = unquote(text);
  if (bare === text && !HOME_PREFIX.test(text)) return text;
  if (existsSync(join(folder, text.split("/")[0] as string))) return text;
  if (!HOME_PREFIX.test(bare)) return bare;
  const home = homeFolder();
  if (!home)
    throw badConfig(`cannot expand ${bare}: there is no home folder (set HOME, or write the whole path)`);
  return join(home, bare.slice(1));
}
