import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";
import { onTestFinished } from "vitest";
import { folder } from "./files.js";
import { KEY, withLog } from "./library.js";

// The built command, as a process of its own.

export const BIN = fileURLToPath(new URL("../../bin/tunnel.js", import.meta.url));

/**
 * Starts any program, and kills it when the test ends. `exited` resolves to its code and its output.
 * It gets a runtime folder of its own, so it sees no other's control socket unless `env` shares one.
 */
export function program([file, ...args], { env, ...options } = {}) {
  const own = { XDG_RUNTIME_DIR: folder().root };
  const variables = env ? { ...own, ...env } : { ...process.env, ...own };
  const child = spawn(file, args.map(String), { env: variables, ...options });
  const output = { stdout: [], stderr: [] };
  for (const name of ["stdout", "stderr"]) child[name]?.on("data", (piece) => output[name].push(piece));
  child.stdin?.on("error", () => {});
  const exited = once(child, "close").then(([code, signal]) => {
    const bytes = Buffer.concat(output.stdout);
    return { code, signal, bytes, stdout: String(bytes), stderr: String(Buffer.concat(output.stderr)) };
  });
  onTestFinished(() => void child.kill("SIGKILL"));
  return Object.assign(child, { exited });
}

/**
 * Starts `tunnel` with the test key, an empty home and no other variable. `wrap` is a command to run it under.
 * `bin` is another installation's. `logs` holds its log lines, and `logged(pattern)` waits for one.
 */
export function tunnel(args, { env = {}, wrap = [], bin = BIN, ...options } = {}) {
  const child = program([...wrap, process.execPath, bin, ...args], {
    env: { PATH: process.env.PATH, HOME: folder().root, TUNNEL_KEY: KEY, ...env },
    ...options,
  });
  const logs = [];
  createInterface({ input: child.stderr }).on("line", (line) => {
    logs.push(line.startsWith("{") ? JSON.parse(line) : { msg: line });
  });
  return withLog(child, logs);
}

/** Runs `tunnel` to its end. */
export const run = (args, options = {}) => tunnel(args, options).exited;

/** Starts a role, and waits until it listens. `port` is that of its first listener. */
export async function daemon(args, options = {}) {
  const child = tunnel(args, options);
  const { port } = await child.logged("listening");
  return Object.assign(child, { port, address: `127.0.0.1:${port}` });
}

/** A server process on a free port of loopback. */
export const serverDaemon = (args, options = {}) =>
  daemon(["server", "--listen", "127.0.0.1:0", ...args], options);

/** A server process and a linked client process, which listens on `port`. */
export async function daemonPair(serverArgs, clientArgs = ["--listen", 0], options = {}) {
  const server = await serverDaemon(serverArgs, options);
  const client = await daemon(["client", "--remote", server.address, ...clientArgs], options);
  await client.logged("link up");
  return { server, client, port: client.port };
}

/** A field of /proc/PID/status such as VmRSS or VmHWM, in MiB. */
export function memoryOf({ pid }, field = "VmRSS") {
  return (
    Number(new RegExp(`${field}:\\s+(\\d+)`).exec(readFileSync(`/proc/${pid}/status`, "utf8"))[1]) / 1024
  );
}

/** One user's machine: the commands that are given `options` share a home, and find each other's control sockets. */
export function account(variables = {}) {
  const home = folder();
  const env = { HOME: home.root, XDG_RUNTIME_DIR: home.root, ...variables };
  return {
    home,
    options: { env },
    runtime: home.path(`tunnel-${process.getuid()}`),
    run: (...args) => run(args, { env }),
    /** What `tunnel status --json` prints, for each tunnel. */
    async status(...args) {
      const { stdout } = await run(["status", "--json", ...args], { env });
      return stdout
        .split("\n")
        .filter(Boolean)
        .map((line) => JSON.parse(line));
    },
  };
}

/** An orphan stays a zombie where nothing reaps it, as in a container. */
export function hasGone(pid) {
  try {
    return readFileSync(`/proc/${pid}/cmdline`).length === 0;
  } catch {
    return true;
  }
}
