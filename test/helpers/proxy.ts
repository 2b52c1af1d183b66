import { createSocket } from "node:dgram";
import { once } from "node:events";
import { isIPv4, isIPv6 } from "node:net";
import ipaddr from "ipaddr.js";
import { expect, onTestFinished } from "vitest";
import { dial, readBytes } from "./sockets.js";
import { until } from "./wait.js";

// The application's side of SOCKS and HTTP CONNECT, written from the RFCs and not from our codecs.

export const [CONNECT, BIND, ASSOCIATE] = [1, 2, 3];
export const NO_PASSWORD = Buffer.of(5, 1, 0);
export const ESTABLISHED = "HTTP/1.1 200 Connection established\r\n\r\n";

export const concat = (...parts) => Buffer.concat(parts.map((part) => Buffer.from(part)));
const counted = (text) => concat([Buffer.byteLength(text)], text);

function socksAddress({ host = "127.0.0.1", port }) {
  const type = isIPv4(host) ? 1 : isIPv6(host) ? 4 : 3;
  return concat([type], type === 3 ? counted(host) : ipaddr.parse(host).toByteArray(), [port >> 8, port]);
}

export const socksRequest = (command, to) => concat([5, command, 0], socksAddress(to));
export const socksLogin = (user, password) => concat([1], counted(user), counted(password));
export const socksDatagram = (to, payload) => concat([0, 0, 0], socksAddress(to), payload);
/** In SOCKS4a unless the host is an IPv4 address. */
export const socks4Request = ({ host = "127.0.0.1", port }, user = "") =>
  isIPv4(host)
    ? concat([4, CONNECT, port >> 8, port], host.split(".").map(Number), `${user}\0`)
    : concat([4, CONNECT, port >> 8, port, 0, 0, 0, 1], `${user}\0${host}\0`);
export const httpConnect = (authority, ...headers) =>
  [`CONNECT ${authority} HTTP/1.1`, ...headers, "", ""].join("\r\n");

export async function socksReply(socket) {
  const [, code, , type] = await readBytes(socket, 4);
  const host = ipaddr.fromByteArray([...(await readBytes(socket, type === 1 ? 4 : 16))]).toString();
  return { code, host, port: (await readBytes(socket, 2)).readUInt16BE() };
}

/** Sends a request to the proxy port at `where`, and returns the socket with the first reply. */
export async function askSocks(where, command, to) {
  const socket = dial(where);
  socket.write(concat(NO_PASSWORD, socksRequest(command, to)));
  expect([...(await readBytes(socket, 2))]).toEqual([5, 0]);
  return { socket, ...(await socksReply(socket)) };
}

/** A UDP socket on loopback. `received` holds each datagram, and `next()` waits for one that is new. */
export async function udpPeer(host = "127.0.0.1") {
  const socket = createSocket(isIPv6(host) ? "udp6" : "udp4");
  onTestFinished(() => void socket.close());
  await once(socket.bind(0, host), "listening");
  const received = [];
  let taken = 0;
  socket.on("message", (bytes, { address, port }) => received.push({ bytes, from: { host: address, port } }));
  return {
    socket,
    host,
    port: socket.address().port,
    received,
    texts: () => received.map(({ bytes }) => String(bytes)),
    send: (bytes, to) => new Promise((sent) => socket.send(bytes, to.port, to.host, sent)),
    async next() {
      await until(() => received[taken], "a datagram");
      return received[taken++];
    },
  };
}

export async function udpEcho(host = "127.0.0.1") {
  const peer = await udpPeer(host);
  peer.socket.on("message", (bytes, { address, port }) => peer.socket.send(bytes, port, address));
  return peer;
}

/** A UDP association: `relay` is where datagrams go, and `send` sends one from `application`. */
export async function associate(proxyPort, { declarePort = false } = {}) {
  const application = await udpPeer();
  const declared = { port: declarePort ? application.port : 0 };
  const { socket: control, code, ...relay } = await askSocks(proxyPort, ASSOCIATE, declared);
  expect(code).toBe(0);
  const send = (to, payload) => application.send(socksDatagram(to, payload), relay);
  return { application, control, relay, send };
}
