import { existsSync, linkSync, mkdirSync, rmSync, writeFileSync } from "node:fs";
import { homedir } from "node:os";
import { dirname, isAbsolute, join } from "node:path";
import type { Environment } from "../config/environment.js";
import { generateKey } from "../crypto/key.js";
import { randomBytes } from "../crypto/sodium.js";
import { inWords, systemCode } from "../errors.js";

export function defaultKeyFile({ XDG_CONFIG_HOME }: Environment): string {
  const base = XDG_CONFIG_HOME && isAbsolute(XDG_CONFIG_HOME) ? XDG_CONFIG_HOME : join(homedir(), ".config");
  return join(base, "tunnel", "key");
}

/** Makes the default key file unless it exists. True if this call made it. */
export function ensureKeyFile(path: string): boolean {
  if (existsSync(path)) return false;
  try {
    mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
    return writeNewKey(path);
  } catch (error) {
    const remedy = "give a key with --key-file or TUNNEL_KEY";
    throw new Error(`cannot make the key file ${path}: ${inWords(error)} (${remedy})`);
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
    rmSync(draft, { force: true });
  }
}
