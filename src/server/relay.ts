import { connect } from "node:net";
import { adopt, destroyAfter, SOCKET_OPTIONS } from "../net/socket.js";
import { LINGER } from "../net/strangers.js";
import type { Link } from "../protocol/link/link.js";
import { encodeProxyHeader } from "../proxy/proxy-header.js";

/** Passes a link's bytes, behind its source address and its `m1`, to the generation that listens at `path`. */
export function relayLink(link: Link, m1: Buffer, path: string): void {
  const socket = adopt(connect({ ...SOCKET_OPTIONS, path }));
  const wire = link.unwrap({
    onBytes(bytes): void {
      if (!socket.write(Buffer.from(bytes))) wire.pause();
    },
    onClose: () => void destroyAfter(socket, LINGER).end(),
  });
  socket.write(Buffer.concat([encodeProxyHeader(link.origin), m1]));
  socket.on("drain", () => wire.resume());
  socket.on("data", (bytes: Buffer) => void (wire.write(bytes, () => socket.resume()) || socket.pause()));
  socket.on("end", () => wire.end()).on("close", () => wire.destroy());
}
