import { existsSync, linkSync, mkdirSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import type { Environment } from "../config/environment.js";
import { configFolder } from "../config/paths.js";
import { generateKey } from "../crypto/key.js";
import { randomBytes } from "../crypto/sodium.js";
import { badConfig, inWords, systemCode } from "../errors.js";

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

/** Node's own recursive form never returns under /proc or a deleted folder, and hides a read-only disk. */
export function makeFolder(path: string): void {
  if (existsSync(path) || dirname(path) === path) return;
  makeFolder(dirname(path));
  try {
    mkdirSync(path, 0o700);
  } catch (error) {
    if (systemCode(error) !== "EEXIST") throw error;
  }
}

/**
 * False if the file exists. The key is written beside it and then linked into place, so that two roles that
 * start together end up with one whole key.
 */
export function writeNewKey(path: string): boolean {
  const write = (file: string): void =>
    writeFileSync(file, `${generateKey()}\n`, { flag: "wx", mode: 0o600, flush: true });
  const draft = `${path}.${randomBytes(6).toString("hex")}.tmp`;
  try {
    write(draft);
    try {
      linkSync(draft, path);
    } catch {
      write(path); // Fails in its turn if the file exists, and serves a file system that has no links.
    }
    return true;
  } catch (error) {
    if (systemCode(error) === "EEXIST") return false;
    throw error;
  } finally {
    if (existsSync(draft)) rmSync(draft);
  }
}
