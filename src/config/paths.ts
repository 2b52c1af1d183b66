import { existsSync } from "node:fs";
import { homedir } from "node:os";
import { isAbsolute, join } from "node:path";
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

/** Where the default key, the profiles and a server's state are kept. `undefined` if there is no home folder. */
export function configFolder(
  { XDG_CONFIG_HOME, APPDATA }: Record<string, string | undefined>,
  platform: string = process.platform,
): string | undefined {
  if (XDG_CONFIG_HOME && isAbsolute(XDG_CONFIG_HOME)) return join(XDG_CONFIG_HOME, "tunnel");
  if (platform === "win32" && APPDATA) return join(APPDATA, "tunnel");
  const home = homeFolder();
  return home === undefined ? undefined : join(home, ".config", "tunnel");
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
