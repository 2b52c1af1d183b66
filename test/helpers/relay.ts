import { connect } from "node:net";
import { serve } from "./sockets.js";

/**
 * Stands between a client and the server on `port`, and can break what passes. `recut()` gives the size of each
 * write. With `record`, `links[n].up` and `.down` keep every byte.
 */
export async function relay(port, { recut = undefined, record = false, from = undefined } = {}) {
  const control = {
    /** Where new links go. It can be changed. */
    target: port,
    /** While set, new links are reset. */
    refusing: false,
    refused: 0,
    links: [],
    bytes: { up: 0, down: 0 },
    live: () => control.links.filter((link) => !link.near.destroyed && !link.silent),
    cut() {
      for (const { near, far } of control.live()) for (const socket of [near, far]) socket.destroy();
    },
    /** The links stay open, and carry nothing more: not even their closing. */
    silence() {
      for (const link of control.live()) link.silent = true;
    },
    /** Flips one bit of the next bytes that go "up" to the server, or "down". */
    corrupt(direction) {
      for (const link of control.live()) link.flip = direction;
    },
  };

  function carry(link, direction, source, sink) {
    source.on("data", async (bytes) => {
      if (link.silent) return;
      if (link.flip === direction) {
        bytes[bytes.length >> 1] ^= 1;
        link.flip = undefined;
      }
      control.bytes[direction] += bytes.length;
      if (record) link[direction].push(bytes);
      source.pause();
      for (let at = 0; at < bytes.length && !sink.destroyed; ) {
        const piece = bytes.subarray(at, recut ? at + recut() : undefined);
        at += piece.length;
        await new Promise((written) => sink.write(piece, recut ? () => setImmediate(written) : written));
      }
      source.resume();
    });
    source.on("end", () => link.silent || sink.end());
    source.on("error", () => link.silent || sink.destroy());
  }

  const front = await serve((near) => {
    control.refused += Number(control.refusing);
    if (control.refusing) return near.resetAndDestroy();
    const options = { host: "127.0.0.1", port: control.target, localAddress: from?.() };
    const far = connect({ ...options, allowHalfOpen: true, noDelay: true });
    const link = { near, far, up: [], down: [], silent: false, flip: undefined };
    front.sockets.push(far);
    control.links.push(link);
    carry(link, "up", near, far);
    carry(link, "down", far, near);
  });
  return Object.assign(control, { port: front.port, address: front.address });
}
