// The applications at the two ends of a tunnel, all on loopback.
import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { connect, createServer } from "node:net";
import { buffer } from "node:stream/consumers";

export const MIB = 2 ** 20;

/** Resolves to the server, with its `port`. */
export async function serve(onConnection = () => {}) {
  const server = createServer({ allowHalfOpen: true }, (socket) =>
    onConnection(socket.on("error", () => {})),
  );
  await once(server.listen(0, "127.0.0.1"), "listening");
  return Object.assign(server, { port: server.address().port });
}

export async function freePort() {
  const holder = await serve();
  await new Promise((closed) => holder.close(closed));
  return holder.port;
}

export const serveEcho = () => serve((socket) => socket.pipe(socket));

export const dial = (port) => connect({ host: "127.0.0.1", port, allowHalfOpen: true }).on("error", () => {});

/** Reads to a clean end, and leaves the other direction open. */
export const readAll = (readable) => buffer(readable.iterator({ destroyOnReturn: false }));

export function assertSame(received, sent) {
  assert(received.equals(sent), `the ${received.length} bytes received are not the ${sent.length} sent`);
}

/** Sends random bytes and then an end, and expects both back. */
export async function assertEchoes(size, writable, readable = writable) {
  const sent = randomBytes(size);
  writable.end(sent);
  assertSame(await readAll(readable), sent);
}

/** Resolves to both ends of a new connection through `port`, which must lead to `target`. */
export async function connectThrough(port, target) {
  const near = dial(port);
  const [far] = await once(target, "connection");
  return [near, far];
}

/** One end finishes, and the other sees that and still has its say. */
export async function assertHalfClose([first, second], meanwhile = async () => {}) {
  const [question, answer] = [randomBytes(1000), randomBytes(MIB)];
  first.end(question);
  assertSame(await readAll(second), question);
  await meanwhile();
  second.end(answer);
  assertSame(await readAll(first), answer);
}

/** A reset at one end must not look like a clean end at the other. */
export async function assertReset([first, second]) {
  first.write("x");
  await once(second, "data");
  first.resetAndDestroy();
  await assert.rejects(once(second, "end"), { code: "ECONNRESET" });
}
