import { Transform } from "node:stream";
import { dial, serve } from "./traffic.js";

/** Holds each piece back, which also limits what one connection can carry. */
const delayed = (delay) =>
  new Transform({ transform: (piece, _, done) => setTimeout(done, delay, null, piece) });

/**
 * Passes links on to `port`, `delay` milliseconds late each way. `cutAfter` cuts them all once that many more bytes
 * have passed. `links` has the client's end of each since the last cut, the main link first.
 */
export async function cuttingRelay(port, delay = 0) {
  const [links, sockets] = [[], []];
  let untilCut = Number.POSITIVE_INFINITY;
  const cut = () => {
    untilCut = Number.POSITIVE_INFINITY;
    links.length = 0;
    for (const socket of sockets.splice(0)) socket.destroy();
  };
  const relay = await serve((near) => {
    const far = dial(port);
    links.push(near);
    for (const [from, to] of [
      [near, far],
      [far, near],
    ]) {
      (delay > 0 ? from.pipe(delayed(delay)) : from).pipe(to);
      sockets.push(from.on("error", () => to.destroy()));
      from.on("data", ({ length }) => {
        untilCut -= length;
        if (untilCut <= 0) cut();
      });
    }
  });
  const cutAfter = (bytes) => {
    untilCut = bytes;
  };
  return { port: relay.port, links, cut, cutAfter };
}
