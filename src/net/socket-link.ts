import type { Socket } from "node:net";
import { inWords } from "../errors.js";
import { LinkError } from "../protocol/errors.js";
import { Link } from "../protocol/link/link.js";
import { destroyAfter, readInto, SocketWriter } from "./socket.js";

/** How long a link that has said its last word waits for the peer to close, in milliseconds. */
const LINGER = 1000;
const readBuffer = Buffer.alloc(256 * 1024);

/** Runs a link over a socket. */
export function socketLink(socket: Socket): Link {
  const writer = new SocketWriter(socket);
  const link = new Link({
    write: (bytes, done) => writer.write([bytes], done),
    destroy: () => void socket.destroy(),
    end(): void {
      // Closing with input unread would send a reset, which could overtake the last chunk.
      destroyAfter(socket, LINGER).end();
    },
  });
  const close = (why: string): void => link.close(new LinkError("closed", why));
  socket.on("end", () => close("the peer closed the connection"));
  socket.on("error", (error) => close(inWords(error)));
  readInto(
    socket,
    () => readBuffer,
    (length, bytes) => {
      link.receive(bytes.subarray(0, length));
      return true;
    },
  );
  return link;
}
