import { once } from "node:events";
import { createServer as createHttpServer } from "node:http";
import { connect } from "node:net";
import { pipeline, Transform } from "node:stream";
import { createServer as createTlsServer } from "node:tls";
import { onTestFinished } from "vitest";
import { WebSocket } from "ws";
import { startClient, startServer } from "./library.js";
import { echoServer, serve } from "./sockets.js";

// Small stand-ins for what lies between a client and a server on the web. All of it is on loopback.

/** A server that echoes, behind one `ws://` listener, or `wss://` if it is given a certificate. */
export async function startWebServer(options = {}) {
  const scheme = options.tlsCert ? "wss" : "ws";
  const forward = options.forward ?? (await echoServer()).address;
  const server = await startServer({ listen: `${scheme}://127.0.0.1:0/door`, ...options, forward });
  const urlAt = (port) => `${scheme}://127.0.0.1:${port}/door`;
  return Object.assign(server, { port: server.address.port, url: urlAt(server.address.port), urlAt });
}

/** A client that listens on `port`, once it has a link. */
export async function linkedClient(options) {
  const client = await startClient({ listen: 0, ...options });
  await client.logged("link up");
  return client;
}

/** The line that a client logs when it cannot link. */
export async function complaintOf(options) {
  const client = await startClient(options);
  const line = await client.logged("cannot link");
  await client.close({ timeoutMs: 0 });
  return line;
}

/** A WebSocket that is no tunnel client. `heard` holds every byte behind the 101. */
export async function stranger(url, options = {}) {
  const webSocket = new WebSocket(url, options).on("error", () => {});
  onTestFinished(() => webSocket.terminate());
  await once(webSocket, "open");
  const heard = [];
  webSocket._socket.on("data", (bytes) => heard.push(bytes));
  return Object.assign(webSocket, { heard });
}

/** Like `serve`, behind TLS. */
export function serveTls(pem, onConnection = (_socket) => {}) {
  const server = createTlsServer(pem, (socket) => onConnection(socket.on("error", () => {})));
  return serve((socket) => server.emit("connection", socket));
}

/** Gives every request this answer. */
export const answering = (head, body = "") =>
  serve((socket) => socket.once("data", () => socket.end(`HTTP/1.1 ${head}\r\n\r\n${body}`)));

export function splice(near, port) {
  const far = connect({ host: "127.0.0.1", port, noDelay: true });
  near.on("close", () => far.destroy()).pipe(far);
  far.on("error", () => near.destroy()).pipe(near);
  return far;
}

/** A slow way back from `port`, of at most 64 KiB in 10 ms, on which bulk data waits and a session wants lanes. */
export const farAway = (port) =>
  serve(async (near) => {
    const far = connect({ host: "127.0.0.1", port, noDelay: true });
    near.on("close", () => far.destroy()).pipe(far);
    const delay = new Transform({ transform: (bytes, _, pass) => setTimeout(pass, 10, null, bytes) });
    pipeline(far, delay, near, () => {});
  });

/** An HTTP proxy, or HTTPS with `pem`, that takes every name for 127.0.0.1. `asked` holds each target. */
export async function httpProxy({ login = undefined, pem = undefined } = {}) {
  const asked = [];
  const parser = createHttpServer().on("connect", ({ url, headers }, socket) => {
    asked.push(url);
    if (login && headers["proxy-authorization"] !== `Basic ${btoa(login)}`) {
      return socket.end("HTTP/1.1 407 Proxy Authentication Required\r\n\r\n");
    }
    socket.write("HTTP/1.1 200 OK\r\n\r\n");
    splice(socket, Number(url.split(":").at(-1)));
  });
  const accept = (socket) => parser.emit("connection", socket);
  return Object.assign(await (pem ? serveTls(pem, accept) : serve(accept)), { asked });
}

/** A SOCKS5 proxy that takes every name for 127.0.0.1, and gives `reply`. `asked` holds each name. */
export async function socksProxy({ login = undefined, reply = 0 } = {}) {
  const asked = [];
  const proxy = await serve(async (socket) => {
    const next = () => new Promise((arrived) => socket.once("data", arrived));
    const methods = (await next()).subarray(2);
    if (login && !methods.includes(2)) return socket.end(Buffer.of(5, 255));
    socket.write(Buffer.of(5, login ? 2 : 0));
    if (login) {
      const given = await next();
      const right = `${given.subarray(2, 2 + given[1])}:${given.subarray(3 + given[1])}` === login;
      if (!right) return socket.end(Buffer.of(1, 1));
      socket.write(Buffer.of(1, 0));
    }
    const request = await next();
    asked.push(String(request.subarray(5, -2)));
    socket.write(Buffer.of(5, reply, 0, 1, 0, 0, 0, 0, 0, 0));
    if (reply === 0) splice(socket, request.readUInt16BE(request.length - 2));
  });
  return Object.assign(proxy, { asked });
}

/**
 * Deals connections to `ports` in turn, unless a cookie pins them, and sets that cookie in each answer. While
 * `astray` is set, it ignores the cookie. `requests` holds the head of each request, and the port that it went to.
 */
export async function cookieBalancer(ports) {
  const control = { requests: [], astray: false, turn: 0 };
  const front = await serve((near) =>
    near.once("data", (bytes) => {
      const head = String(bytes);
      const pinned = control.astray ? undefined : /^cookie:.*\bpin=(\d+)/im.exec(head)?.[1];
      const port = Number(pinned ?? ports[control.turn++ % ports.length]);
      control.requests.push({ head, port });
      const far = connect({ host: "127.0.0.1", port, noDelay: true }).on("error", () => near.destroy());
      far.write(bytes);
      near.on("close", () => far.destroy()).pipe(far);
      far.once("data", (answer) => {
        near.write(String(answer).replace("\r\n", `\r\nSet-Cookie: pin=${port}; Path=/\r\n`));
        far.pipe(near);
      });
    }),
  );
  const cut = () => {
    for (const socket of front.sockets) socket.destroy();
  };
  return Object.assign(control, { port: front.port, cut });
}

/** Passes connections on to `port`, and has `rewrite(answer, request)` change the first answer of each. */
export const rewriting = (port, rewrite) =>
  serve((near) =>
    near.once("data", (request) => {
      const far = connect({ host: "127.0.0.1", port, noDelay: true }).on("error", () => near.destroy());
      far.write(request);
      near.on("close", () => far.destroy()).pipe(far);
      far.once("data", (answer) => {
        near.write(rewrite(String(answer), String(request)), "latin1");
        far.pipe(near);
      });
    }),
  );
