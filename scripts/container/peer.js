// The applications at the two ends of the tunnel. This file runs inside the containers.
import { createHash, randomBytes } from "node:crypto";
import { once } from "node:events";
import { connect, createServer } from "node:net";

const [mode, port, mebibytes] = process.argv.slice(2);

if (mode === "echo") {
  createServer({ allowHalfOpen: true }, (socket) => socket.on("error", () => {}).pipe(socket)).listen(port);
} else {
  // Sends half, waits for the end of standard input, sends the rest, and prints the hash of each direction.
  const socket = connect({ host: "127.0.0.1", port });
  const sent = createHash("sha256");
  const received = createHash("sha256");
  const half = () => {
    const bytes = randomBytes((mebibytes / 2) * 2 ** 20);
    sent.update(bytes);
    return bytes;
  };
  socket.on("data", (bytes) => received.update(bytes));
  socket.on("end", () => console.log(sent.digest("hex"), received.digest("hex")));
  socket.write(half());
  await once(process.stdin.resume(), "end");
  socket.end(half());
}
