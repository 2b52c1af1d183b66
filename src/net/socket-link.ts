import type { Socket } from "node:net";
import { inWords } from "../errors.js";
import { LinkError } from "../protocol/errors.js";
import { Link, type Wire } from "../protocol/link/link.js";
import type { Banner } from "./banner.js";
import { destroyAfter, readInto, SocketWriter } from "./socket.js";
import { LINGER, pastByteCap } from "./strangers.js";

export const PEER_CLOSED = "the peer closed the connection";
const readBuffer = Buffer.alloc(256 * 1024);

/** Runs a link over a socket, which may be TLS to a proxy. A client gives `banner`, to learn what else it has reached. */
export function socketLink(socket: Socket, banner?: Banner): Link {
  // The fast ways to read and write use the descriptor, and would go around TLS.
  const bare = !("encrypted" in socket);
  const link = new Link({
    write: bare ? directWrite(socket) : queuedWrite(socket),
    destroy: () => void socket.destroy(),
    pause: () => void socket.pause(),
    resume: () => void socket.resume(),
    end(): void {
      // Closing with input unread would send a reset, which could overtake the last chunk.
      destroyAfter(socket, LINGER).end();
    },
  });
  const close = (why: string): void => link.close(banner?.verdict() ?? new LinkError("closed", why));
  const receive = (bytes: Buffer): boolean => {
    // Bytes that were waiting arrive before the link has an owner to hear of its closing.
    if (banner?.hear(bytes)) setImmediate(close, PEER_CLOSED);
    else link.receive(bytes);
    // A server says nothing to a stranger. Closing at the cap would tell a prober more than reading no further does.
    return link.meter.wireSent > 0 || !pastByteCap(socket);
  };
  socket.on("end", () => close(PEER_CLOSED));
  socket.on("error", (error) => close(inWords(error)));
  if (bare) {
    readInto(
      socket,
      () => readBuffer,
      (length, bytes) => receive(bytes.subarray(0, length)),
    );
  } else {
    socket.on("data", receive).resume();
  }
  return link;
}

function directWrite(socket: Socket): Wire["write"] {
  const writer = new SocketWriter(socket);
  return (bytes, done) => writer.write([bytes], done);
}

function queuedWrite(socket: Socket): Wire["write"] {
  return (bytes, done) => {
    socket.write(bytes, done);
    return false;
  };
}
