import { createServer } from "node:http";
import { buffer } from "node:stream/consumers";
import { describe, expect, test } from "vitest";
import { startClient, startServer } from "../helpers/library.js";
import { CONNECT, concat, httpConnect, NO_PASSWORD, socks4Request, socksRequest } from "../helpers/proxy.js";
import { bytesOf, sha256 } from "../helpers/random.js";
import { relay } from "../helpers/relay.js";
import { dial, outcome, serve } from "../helpers/sockets.js";
import { sleep, until } from "../helpers/wait.js";

// While a connection waits for a link, Node reads ahead on its socket, and keeps each read as a piece of its own.

/** Sends the pieces and an end to a client that has no link, and only then lets the link come up. */
async function sendEarly(target, wayIn, pieces) {
  const server = await startServer({ forward: target.address, allow: target.address });
  const link = Object.assign(await relay(server.address.port), { refusing: true });
  const client = await startClient({ remote: link.address, [wayIn]: 0 });
  const socket = dial(client.port).resume();
  for (const piece of pieces) {
    socket.write(piece);
    await sleep(5);
  }
  socket.end();
  link.refusing = false;
}

describe.each([
  ["a few small writes", [1, 700, 30, 2000]],
  ["more than Node reads ahead", [100, 5000, 1 << 20]],
])("%s, sent before there is a link, arrive whole", (_what, sizes) => {
  const pieces = sizes.map((size, seed) => bytesOf(seed, size));
  const sent = Buffer.concat(pieces);

  test.each([
    ["a forward", "listen", () => ""],
    ["SOCKS5", "socks", (target) => concat(NO_PASSWORD, socksRequest(CONNECT, target))],
    ["SOCKS4", "socks", socks4Request],
    ["HTTP CONNECT", "socks", (target) => httpConnect(target.address)],
  ])("through %s", async (_name, wayIn, request) => {
    const heard = [];
    const target = await serve((socket) => heard.push(outcome(socket)));
    await sendEarly(target, wayIn, [request(target), ...pieces]);
    const { bytes, ending } = await until(() => heard[0]);
    expect([bytes.length, sha256(bytes), ending]).toEqual([sent.length, sha256(sent), "end"]);
  });

  test("as the body of a plain HTTP request", async () => {
    const bodies = [];
    const web = createServer((request) => bodies.push(buffer(request)));
    const target = await serve((socket) => web.emit("connection", socket));
    const head = `POST http://${target.address}/ HTTP/1.1\r\nHost: ${target.address}\r\nContent-Length: ${sent.length}\r\n\r\n`;
    await sendEarly(target, "socks", [head, ...pieces]);
    expect(sha256(await until(() => bodies[0]))).toBe(sha256(sent));
  });
});
