import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { createInterface } from "node:readline";
import { text } from "node:stream/consumers";
import { until } from "./checks.js";
import { scratchFolder } from "./project.js";

export const KEY = randomBytes(32).toString("hex");
/** Keeps these control sockets apart from those of the user's own tunnels. */
const RUNTIME = scratchFolder();
const children = [];
process.on("exit", () => children.map((child) => child.kill("SIGKILL")));

/**
 * Starts a build of the command, which inherits no variable. `logged(pattern, times)` resolves to the entry of
 * its log that matches for that time, and `exited` to its exit code.
 */
export function start({ command, env, ...options }, args) {
  const [file, ...rest] = [...command, ...args].map(String);
  const child = spawn(file, rest, {
    env: { TUNNEL_KEY: KEY, XDG_RUNTIME_DIR: RUNTIME, LOCALAPPDATA: RUNTIME, ...env },
    ...options,
  });
  children.push(child);
  const log = [];
  createInterface({ input: child.stderr }).on("line", (line) => {
    log.push(line.startsWith("{") ? JSON.parse(line) : { msg: line });
  });
  const logged = (pattern, times = 1) =>
    until(
      () => log.filter(({ msg }) => msg.match(pattern))[times - 1],
      () => `"${pattern}" is not in the log:\n${log.map((entry) => JSON.stringify(entry)).join("\n")}`,
    );
  return Object.assign(child, { log, logged, exited: once(child, "close").then(([code]) => code) });
}

/** Starts a role, and waits until it listens. `port` is that of its first listener. */
export async function startRole(build, args) {
  const child = start(build, args);
  return Object.assign(child, { port: (await child.logged(/^listening/)).port });
}

/** Runs a command that must exit 0, and resolves to its output. */
export async function run(build, args) {
  const child = start(build, args);
  const printed = await text(child.stdout);
  assert.equal(await child.exited, 0, child.log.map(({ msg }) => msg).join("\n"));
  return printed;
}
