import { once } from "node:events";
import {
  type BigIntStats,
  linkSync,
  lstatSync,
  readFileSync,
  renameSync,
  rmSync,
  writeFileSync,
} from "node:fs";
import type { Server } from "node:net";
import { dirname, join } from "node:path";
import { systemCode, TunnelError } from "../errors.js";
import { identify, type PipeFile } from "./client.js";
import { checkLength, drainingPath, USES_PIPES } from "./paths.js";
import { createControlServer, type Handler } from "./server.js";

/** How often a path is tried while other processes keep taking it and leaving it. */
const MAX_TRIES = 4;

export interface ControlSocket {
  readonly path: string;
  /** Synchronous, so that it can run as the process exits. Callers stay connected. */
  close(): void;
}

/**
 * Listens at the first of `paths` that no running process holds. They lie in one folder. If all are held, it
 * rejects with `ADDRESS_IN_USE`. The socket is made under another name and linked into place, so that of two
 * processes only one gets a path, and neither takes the other's new socket for a dead one.
 */
export async function openControlSocket(paths: string[], handle: Handler): Promise<ControlSocket> {
  const draft = join(dirname(paths[0] as string), `.${Math.random().toString(36).slice(2, 10)}`);
  const server = await (USES_PIPES ? listenOnPipe : listenPrivately)(draft, handle);
  // A failed accept loses that one caller.
  server.on("error", () => {});
  try {
    const ours = statOf(draft);
    for (const path of paths) {
      if (!(await claim(draft, checkLength(path)))) continue;
      const close = (): void => {
        for (const place of [path, drainingPath(path, process.pid)]) {
          if (isSame(ours, statOf(place))) rmSync(place, { force: true });
        }
        server.close();
      };
      return { path, close };
    }
    throw new TunnelError("ADDRESS_IN_USE", "a running tunnel holds it");
  } catch (error) {
    server.close();
    throw error;
  } finally {
    rmSync(draft, { force: true });
  }
}

async function listenPrivately(path: string, handle: Handler): Promise<Server> {
  const server = createControlServer(handle);
  checkLength(path);
  // With `--control`, the folder may be open to all, and a chmod would come too late.
  const mask = process.umask(0o177);
  server.listen(path);
  process.umask(mask);
  await once(server, "listening");
  return server;
}

async function listenOnPipe(path: string, handle: Handler): Promise<Server> {
  const { randomBytes, randomUUID } = await import("node:crypto");
  const file: PipeFile = {
    pipe: `\\\\.\\pipe\\tunnel-${randomUUID()}`,
    secret: randomBytes(32).toString("hex"),
  };
  writeFileSync(path, JSON.stringify(file), { flag: "wx" });
  const server = createControlServer(handle, file.secret);
  await once(server.listen(file.pipe), "listening");
  return server;
}

/** Replaces a socket that a crash has left, and moves that of a draining process aside. */
async function claim(draft: string, path: string): Promise<boolean> {
  for (let tries = 0; tries < MAX_TRIES; tries++) {
    try {
      linkSync(draft, path);
      return true;
    } catch (error) {
      if (systemCode(error) !== "EEXIST") throw error;
    }
    const found = statOf(path);
    if (found === undefined) continue;
    if (!isControlSocket(path, found)) throw new Error("another kind of file is there");
    const holder = await identify(path);
    if (holder !== undefined && !holder.draining) return false;
    // Another process may have replaced it while we asked.
    const now = statOf(path);
    if (!isSame(found, now) || found.ctimeNs !== now?.ctimeNs) continue;
    if (holder === undefined) rmSync(path, { force: true });
    else renameSync(path, drainingPath(path, Number(holder.pid)));
  }
  return false;
}

function isControlSocket(path: string, stats: BigIntStats): boolean {
  return USES_PIPES ? stats.isFile() && readFileSync(path, "utf8").startsWith('{"pipe":') : stats.isSocket();
}

function statOf(path: string): BigIntStats | undefined {
  return lstatSync(path, { bigint: true, throwIfNoEntry: false });
}

function isSame(one: BigIntStats | undefined, other: BigIntStats | undefined): boolean {
  return one !== undefined && one.ino === other?.ino;
}
