/** Load for programs/target.js that iperf3 and wrk cannot make. */
import { once } from "node:events";
import { connect } from "node:net";
import { Child } from "../system/child.js";
import { within } from "../system/wait.js";

const TRANSFER_PATIENCE_SECONDS = 120;

const scratch = Buffer.alloc(256 << 10); // Replies are counted, never read.

export const plainTarget = (scope, listen, namespace) =>
  Child.program(scope, "target", { listen }, namespace);

/** A connection that emits "reply" after each read, and "error" when it ends. */
function open(scope, entry) {
  const callback = () => void socket.emit("reply");
  const socket = connect({ ...entry, noDelay: true, onread: { buffer: scratch, callback } });
  socket.on("end", () => socket.destroy(new Error("a connection ended early")));
  socket.on("error", () => {}); // Seen by whoever awaits a reply, and otherwise as `destroyed`.
  scope.defer(() => socket.destroy());
  return socket;
}

async function exchange(socket, message, replyBytes = message.length) {
  const expected = socket.bytesRead + replyBytes;
  socket.write(message);
  while (socket.bytesRead < expected) await once(socket, "reply");
}

export async function download(scope, entry, bytes) {
  const socket = open(scope, entry);
  await within("a download", exchange(socket, `send ${bytes}\n`, bytes), TRANSFER_PATIENCE_SECONDS);
  socket.end();
}

/** Has every socket send a message and wait for its echo, so many times over. */
export function converse(sockets, message, times = 1) {
  async function talk(socket) {
    for (let i = 0; i < times; i++) await exchange(socket, message);
  }
  return within("echoes", Promise.all(sockets.map(talk)));
}

/** Opens connections, proves each from end to end with a one-byte echo, and leaves them idle. */
export async function openIdle({ scope, backlog }, entry, count) {
  const sockets = [];
  while (sockets.length < count) {
    const length = Math.min(backlog, count - sockets.length); // A dropped SYN would cost a second.
    const batch = Array.from({ length }, () => open(scope, entry));
    await converse(batch, ".");
    sockets.push(...batch);
  }
  return sockets;
}

/** Keeps both directions full until the scope closes. Gives the socket, whose `bytesRead` is the echo. */
export function saturate(scope, entry) {
  const block = Buffer.alloc(64 << 10, ".");
  const socket = open(scope, entry);
  const fill = () => socket.write(block, (error) => error || setImmediate(fill));
  fill();
  return socket;
}
