import { once } from "node:events";
import { existsSync, linkSync, renameSync, unlinkSync } from "node:fs";
import { lstat, unlink } from "node:fs/promises";
import { connect } from "node:net";
import { basename } from "node:path";
import { systemCode } from "../errors.js";

/** On Windows, a path names a pipe. */
export const HAS_SOCKET_FILES: boolean = process.platform !== "win32";
/** Paths have a tight bound, and one of this many bytes has room for a longer name on every system. */
const SHORT_PATH = 90;

/**
 * Binds under another name, and then gives the socket its path. Node removes the path that it bound when it closes a
 * listener, which would take a socket that was handed over away from its next generation.
 */
export async function bindSocketFile(path: string, bind: (path: string) => Promise<unknown>): Promise<void> {
  await removeIfStale(path);
  const { length } = basename(path);
  const name = `.${Math.random().toString(36).slice(2, 12)}`.slice(
    Buffer.byteLength(path) > SHORT_PATH ? -length : 0,
  );
  const draft = path.slice(0, -length) + name;
  await bind(draft);
  try {
    linkSync(draft, path);
  } catch {
    if (existsSync(path)) throw Object.assign(new Error("address in use"), { code: "EADDRINUSE" });
    renameSync(draft, path); // The file system has no links.
  }
  unlinkQuietly(draft);
}

export function unlinkQuietly(path: string): void {
  try {
    unlinkSync(path);
  } catch {
    // It has gone already.
  }
}

/** Removes a socket file that nobody listens on. Any other file is left alone. */
async function removeIfStale(path: string): Promise<void> {
  const stats = await lstat(path).catch(() => undefined);
  if (!stats?.isSocket()) return;
  const probe = connect(path);
  try {
    await once(probe, "connect");
  } catch (error) {
    if (systemCode(error) === "ECONNREFUSED") await unlink(path);
  } finally {
    probe.destroy();
  }
}
