/** A target that sends N bytes when a connection opens with "send N\n", and otherwise echoes. */
import { createServer } from "node:net";
import { settings } from "./program.js";

const BLOCK = Buffer.alloc(256 << 10, "payload ");

function send(socket, bytes) {
  let left = bytes;
  function fill() {
    while (left > 0) {
      const block = BLOCK.subarray(0, Math.min(left, BLOCK.length));
      left -= block.length;
      if (!socket.write(block)) return;
    }
  }
  socket.on("drain", fill).resume();
  fill();
}

createServer({ noDelay: true }, (socket) => {
  socket.on("error", () => socket.destroy());
  socket.once("data", (first) => {
    const order = first.toString("latin1").match(/^send (\d+)\n/);
    if (order) return send(socket, Number(order[1]));
    socket.write(first);
    socket.pipe(socket);
  });
}).listen({ ...settings.listen, backlog: 4096 });
