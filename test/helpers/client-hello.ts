import { Duplex } from "node:stream";
import { connect } from "node:tls";

/** The first record that Node's own TLS client sends. */
export function realClientHello(servername = undefined) {
  return new Promise((resolve) => {
    const socket = new Duplex({ read() {}, write: (record) => resolve(Buffer.from(record)) });
    connect({ socket, servername, ALPNProtocols: ["h2"] });
  });
}

/** Cuts bytes into pieces, whose sizes repeat. */
export function cutInto(bytes, sizes) {
  const pieces = [];
  for (let at = 0; at < bytes.length; at += pieces.at(-1).length) {
    pieces.push(bytes.subarray(at, at + sizes[pieces.length % sizes.length]));
  }
  return pieces;
}

export const vector = (size, ...parts) => {
  const body = Buffer.concat(parts.map((part) => Buffer.from(part)));
  const length = Buffer.alloc(size);
  length.writeUIntBE(body.length, 0, size);
  return Buffer.concat([length, body]);
};

/** A handshake message in records of these sizes. */
export const inRecords = (message, sizes) =>
  Buffer.concat(cutInto(message, sizes).flatMap((piece) => [Buffer.of(22, 3, 1), vector(2, piece)]));
