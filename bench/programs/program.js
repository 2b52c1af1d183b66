/** What the benchmark's own programs share: settings come as JSON, and they end with their parent. */
import { now } from "../system/wait.js";

const BLOCK = Buffer.alloc(256 << 10, "payload ");

export const settings = JSON.parse(process.argv[2]);

process.on("disconnect", () => process.exit());

export function whenTold(word, act) {
  process.on("message", (message) => message === word && act());
}

export function reportWith(makeReport) {
  whenTold("report", async () => process.send(await makeReport()));
}

/** Sends so many bytes, as fast as the socket takes them. */
export function pour(socket, bytes) {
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

export function noteArrivals(socket, arrivals) {
  socket.on("data", (data) => arrivals.push({ time: now(), bytes: data.length }));
}
