/** Fetches so many bytes, so many times in a row, each on a new connection, and reports how long each took. */
import { once } from "node:events";
import { connect } from "node:net";
import { now } from "../system/wait.js";
import { reportWith, settings } from "./program.js";

const { entry, bytes, times } = settings;

async function fetchOnce() {
  const start = now();
  const socket = connect({ ...entry, noDelay: true });
  socket.on("data", () => socket.bytesRead >= bytes && socket.emit("fetched"));
  socket.on("end", () => socket.emit("fetched"));
  socket.write(`send ${bytes}\n`);
  await once(socket, "fetched");
  if (socket.bytesRead !== bytes) throw new Error(`fetched ${socket.bytesRead} of ${bytes} bytes`);
  socket.end();
  return now() - start;
}

reportWith(async () => {
  const seconds = [];
  while (seconds.length < times) seconds.push(await fetchOnce());
  return { seconds };
});

console.log("ready");
