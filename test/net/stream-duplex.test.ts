import { once } from "node:events";
import { readFileSync } from "node:fs";
import { Agent, createServer, request } from "node:http";
import { text } from "node:stream/consumers";
import { connect, createServer as createTlsServer } from "node:tls";
import { expect, onTestFinished, test } from "vitest";
import { authority } from "../helpers/certificates.js";
import { startPair } from "../helpers/library.js";
import { bytesOf, sha256 } from "../helpers/random.js";
import { exchange, outcome, serve } from "../helpers/sockets.js";

/** A client whose buffer is far smaller than what the tests write. */
async function smallClient(target) {
  return (await startPair({ forward: target.address }, { maxBuffer: "4MiB" })).client;
}

async function connected(client, count) {
  const duplexes = Array.from({ length: count }, () => client.connect());
  await Promise.all(duplexes.map((duplex) => once(duplex, "connect")));
  return duplexes;
}

/** Answers each connection with the hash of all that it sent. */
const hasher = () => serve(async (socket) => socket.end(sha256((await outcome(socket)).bytes)));

test.each([
  ["one large write", 1, 6 << 20],
  ["a write to each of many streams", 100, 100_000],
])("%s waits in the caller's buffer, and gets no bystander refused", async (_what, count, size) => {
  const client = await smallClient(await hasher());
  const body = bytesOf(1, size);
  const uploads = (await connected(client, count)).map((duplex) => exchange(duplex, body));
  expect(client.status().bufferedBytes).toBeLessThan(4 << 20);
  expect(await exchange(client.connect(), "hi")).toMatchObject({ text: sha256("hi"), ending: "end" });
  expect(new Set((await Promise.all(uploads)).map((result) => result.text))).toEqual(new Set([sha256(body)]));
});

test("corked writes of every size arrive in order, before there is a stream too", async () => {
  const duplex = (await smallClient(await hasher())).connect();
  const pieces = [0, 1, 16_384, 5 << 20, 0, 16_385, 3].map((size, seed) => bytesOf(seed, size));
  duplex.cork();
  for (const piece of pieces) duplex.write(piece);
  expect((await exchange(duplex, "")).text).toBe(sha256(Buffer.concat(pieces)));
});

test("a write that a reset cuts short fails", async () => {
  const client = await smallClient(
    await serve((socket) => socket.once("data", () => socket.resetAndDestroy())),
  );
  const duplex = client.connect().on("error", () => {});
  const error = await new Promise((done) => duplex.write(Buffer.alloc(32 << 20), done));
  expect(error).toMatchObject({ code: "RESET" });
});

test("destroying one calls back the writes that wait, and raises no error", async () => {
  const [duplex] = await connected(await smallClient(await serve((socket) => socket.pause())), 1);
  const writes = [32 << 20, 1].map((size) => new Promise((done) => duplex.write(Buffer.alloc(size), done)));
  await once(duplex.destroy(), "close");
  expect(await Promise.all(writes)).toEqual([expect.any(Error), expect.any(Error)]);
});

test("TLS runs over one, with large writes and a clean end", async () => {
  const { tlsCa, issue } = authority();
  const secure = createTlsServer({ ...issue().pem, allowHalfOpen: true }, (socket) => socket.pipe(socket));
  const client = await smallClient(await serve((socket) => secure.emit("connection", socket)));
  const socket = connect({ socket: client.connect(), servername: "localhost", ca: readFileSync(tlsCa) });
  const body = bytesOf(2, 2 << 20);
  const { bytes, ending } = await exchange(socket, body);
  expect([sha256(bytes), ending]).toEqual([sha256(body), "end"]);
});

test("an HTTP agent reuses one for requests with a timeout, and leaves no listener behind", async () => {
  const web = createServer((incoming, response) => incoming.pipe(response));
  const client = await smallClient(await serve((socket) => web.emit("connection", socket)));
  const duplexes = [];
  const agent = new Agent({ keepAlive: true, maxSockets: 1 });
  agent.createConnection = () => duplexes[duplexes.push(client.connect()) - 1];
  onTestFinished(() => agent.destroy());
  const listeners = [];
  for (const body of ["a", "b".repeat(300_000), "c"]) {
    const [response] = await once(request({ agent, method: "POST", timeout: 20_000 }).end(body), "response");
    expect(await text(response)).toBe(body);
    listeners.push(duplexes[0].listenerCount("timeout"));
  }
  expect([duplexes.length, new Set(listeners).size]).toEqual([1, 1]);
});
