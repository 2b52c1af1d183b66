import { existsSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import { badConfig } from "../errors.js";
import { unquote } from "./spelling.js";

const HOME_PREFIX = process.platform === "win32" ? /^~[\\/]/ : /^~\//;

/** `undefined` for a user with no `HOME` and no entry in the system's list, as in many containers. */
export function homeFolder(): string | undefined {
  try {
    return homedir();
  } catch {
    return undefined;
  }
}

/** Does for a path what a shell would have done. Something in `folder` that really has such a name comes first. */
export function expandPath(text: string, folder = "."): string {
  const bare = unquote(text);
  return expandHome(bare === text || startsWithEntry(text, folder) ? text : bare, folder);
}

export function expandHome(text: string, folder = "."): string {
  if (!HOME_PREFIX.test(text) || startsWithEntry(text, folder)) return text;
  const home = homeFolder();
  if (!home)
    throw badConfig(`cannot expand ${text}: there is no home folder (set HOME, or write the whole path)`);
  return join(home, text.slice(1));
}

function startsWithEntry(path: string, folder: string): boolean {
  return existsSync(join(folder, path.split("/")[0] as string));
}
