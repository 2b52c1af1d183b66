import { onTestFailed, onTestFinished } from "vitest";
import { createClient, createServer } from "../../src/index.js";
import { newKey } from "./files.js";
import { relay } from "./relay.js";
import { until } from "./wait.js";

// Roles that run in the test's own process, over real sockets.

export const KEY = newKey();

/** `logs` holds the lines that the role has logged, and `logged(pattern)` waits for one. */
async function start(create, options) {
  const logs = [];
  const method = (level) => (fields, msg) => logs.push({ level, msg, ...fields });
  const logger = { debug: () => {}, info: method("info"), warn: method("warn"), error: method("error") };
  const role = await create({
    ...(options.keyFile || options.clients ? {} : { key: KEY }),
    logger,
    ...options,
  });
  onTestFinished(() => role.close({ timeoutMs: 0 }));
  return withLog(role, logs);
}

/** Gives a role or a process `logs` and `logged`. A test that fails shows the last lines, which often say why. */
export function withLog(subject, logs) {
  onTestFailed(({ task }) => {
    const lines = logs.slice(-20).map((line) => `\n  ${JSON.stringify(line).slice(0, 300)}`);
    task.result.errors[0].message += lines.length > 0 ? `\nlogged:${lines.join("")}` : "";
  });
  return Object.assign(subject, { logs, logged: (pattern) => awaitLine(logs, pattern) });
}

export function awaitLine(logs, pattern) {
  return until(
    () => logs.find(({ msg }) => (typeof pattern === "string" ? msg?.includes(pattern) : pattern.test(msg))),
    () => `${pattern} in ${JSON.stringify(logs, null, 1)}`,
  );
}

export const startServer = (options) => start(createServer, { listen: "127.0.0.1:0", ...options });

/** `port` is that of its first listener. */
export async function startClient(options) {
  const client = await start(createClient, options);
  return Object.assign(client, { port: client.addresses[0]?.port });
}

/** A server and a linked client, which listens on `port`. With `through`, their link crosses `link`, a relay. */
export async function startPair(serverOptions, clientOptions = {}, through = undefined) {
  const server = await startServer(serverOptions);
  const link = through && (await relay(server.address.port, through));
  const remote = `127.0.0.1:${(link ?? server.address).port}`;
  const client = await startClient({
    remote,
    listen: clientOptions.socks === undefined ? 0 : [],
    ...clientOptions,
  });
  await client.logged("link up");
  return { server, client, link, port: client.port };
}
