import { once } from "node:events";
import { readSync } from "node:fs";
import { connect, createServer } from "node:net";
import { onTestFinished } from "vitest";
import { until } from "./wait.js";

// All that is made here is on loopback, and is closed when the test ends.

/** A TCP or Unix server. `sockets` holds every connection that it has accepted. */
export async function serve(onConnection = (_socket) => {}, where = {}, options = {}) {
  const sockets = [];
  const server = createServer({ allowHalfOpen: true, noDelay: true, ...options }, (socket) => {
    sockets.push(socket.on("error", () => {}));
    onConnection(socket);
  });
  await once(
    server.listen(where.path ? where : { host: "127.0.0.1", port: 0, backlog: 4096, ...where }),
    "listening",
  );
  const close = () => {
    server.close();
    for (const socket of sockets) socket.destroy();
  };
  onTestFinished(close);
  const { port } = server.address();
  return { port, address: where.path ? `unix:${where.path}` : `127.0.0.1:${port}`, sockets, close };
}

export const echoServer = (where = {}) => serve((socket) => socket.pipe(socket), where);

/** Connects to a port on loopback, or to `{ path }` or `{ host, port }`. */
export function dial(where) {
  const address = typeof where === "number" ? { host: "127.0.0.1", port: where } : where;
  const socket = connect({ allowHalfOpen: true, noDelay: true, ...address }).on("error", () => {});
  onTestFinished(() => void socket.destroy());
  return socket;
}

/** Reads to the end. `ending` is "end" for a clean one, and otherwise "reset", or the code of a Duplex's error. */
export function outcome(socket) {
  const pieces = [];
  return new Promise((resolve) => {
    const finish = (ending) => resolve({ bytes: Buffer.concat(pieces), text: pieces.join(""), ending });
    socket.on("data", (piece) => pieces.push(piece)).resume();
    socket.on("end", () => finish(hidesReset(socket) ? "reset" : "end"));
    socket.on("error", (error) =>
      finish(/^(ECONNRESET|EPIPE|ENOTCONN)$/.test(error.code) ? "reset" : error.code),
    );
  });
}

/** When data and a reset arrive together, Node reports a clean end. The kernel still knows better. */
function hidesReset(socket) {
  try {
    if (socket._handle?.fd >= 0) readSync(socket._handle.fd, Buffer.alloc(1));
    return false;
  } catch {
    return true;
  }
}

/** Sends, half-closes, and reads to the end. */
export function exchange(socket, message) {
  const result = outcome(socket);
  socket.end(message);
  return result;
}

/** The next `count` bytes of a socket that nothing else reads. */
export async function readBytes(socket, count) {
  return until(() => {
    if (socket.errored) throw socket.errored;
    return socket.read(count);
  }, `${count} bytes`);
}

/** Sends a message to an echo server, and returns what comes back. The connection stays open. */
export async function echoed(socket, message) {
  socket.write(message);
  return String(await readBytes(socket, Buffer.byteLength(message)));
}

/**
 * A port that nothing listens on. It is below the range that the kernel hands out, and each worker draws from
 * a range of its own, so no other test takes it meanwhile.
 */
let drawn = process.pid;
export async function freePort() {
  for (;;) {
    const port = 20_000 + (Number(process.env.VITEST_POOL_ID ?? 0) % 12) * 1000 + (drawn++ % 1000);
    const server = createServer().listen(port, "127.0.0.1");
    const failed = await once(server, "listening").then(
      () => false,
      () => true,
    );
    await new Promise((closed) => server.close(closed));
    if (!failed) return port;
  }
}
