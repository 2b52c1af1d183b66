/** A TCP relay that holds every byte for `delayMs` in each direction, and counts what it carries. */
import { connect, createServer } from "node:net";
import { now } from "../system/wait.js";
import { reportWith, settings } from "./program.js";

const MAX_HELD_BYTES = 64 << 20; // Over 1 GB/s at 50 ms each way.
const END = Buffer.alloc(0);

const { listen, forward, delayMs } = settings;
const carried = { up: 0, down: 0 };

function delayedPipe(from, to) {
  const queue = [];
  let heldBytes = 0;

  function regulate() {
    if (heldBytes + to.writableLength > MAX_HELD_BYTES) from.pause();
    else from.resume();
  }

  function hold(data) {
    heldBytes += data.length;
    if (queue.push({ data, due: performance.now() + delayMs }) === 1) setTimeout(release, delayMs);
    regulate();
  }

  function release() {
    const time = performance.now();
    const firstEarly = queue.findIndex(({ due }) => due > time);
    to.cork();
    for (const { data } of queue.splice(0, firstEarly < 0 ? queue.length : firstEarly)) {
      heldBytes -= data.length;
      if (data === END) to.end();
      else to.write(data);
    }
    to.uncork();
    if (queue.length > 0) setTimeout(release, queue[0].due - time);
    regulate();
  }

  from.on("data", hold).on("end", () => hold(END));
  to.on("drain", regulate);
}

function carry(from, to, direction) {
  from.on("error", () => to.destroy());
  from.on("data", (data) => {
    carried[direction] += data.length;
  });
  if (delayMs > 0) delayedPipe(from, to);
  else from.pipe(to);
}

const options = { allowHalfOpen: true, noDelay: true };
createServer(options, (near) => {
  const far = connect({ ...forward, ...options });
  carry(near, far, "up");
  carry(far, near, "down");
}).listen(listen);

reportWith(() => ({ ...carried, time: now() }));
