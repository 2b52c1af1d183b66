import { once } from "node:events";
import { createServer } from "node:http";
import { expect, test } from "vitest";
import { WebSocketServer } from "ws";
import { fixedSize } from "../../src/framing/fixed-size.js";
import { upgrade } from "../../src/web/upgrade.js";
import { bytesOf, seeded } from "../helpers/random.js";
import { relay } from "../helpers/relay.js";
import { dial, serve } from "../helpers/sockets.js";
import { until } from "../helpers/wait.js";

/** A link of ours, and `far`, the bare WebSocket at its other end. */
async function wirePair(recut = undefined) {
  const http = createServer();
  const arrival = once(new WebSocketServer({ server: http, perMessageDeflate: true }), "connection");
  const { port } = await serve((socket) => http.emit("connection", socket));
  const socket = dial(recut ? (await relay(port, { recut })).port : port);
  const web = { secure: false, path: "/", query: "", headers: [] };
  const { link } = await upgrade(socket, { host: "127.0.0.1", port }, web, []);
  const closed = new Promise((onClose) => Object.assign(link.handler, { onClose }));
  return { link, closed, socket, far: (await arrival)[0] };
}

test("bytes leave as binary messages of at most 32 KiB, with no compression", async () => {
  const { link, far } = await wirePair();
  const sent = bytesOf(1, 100_000);
  const messages = [];
  far.on("message", (bytes, binary) => messages.push({ bytes, binary }));
  link.sendHello(sent);
  await until(() => messages.length === 4);
  expect(messages.every(({ bytes, binary }) => binary && bytes.length <= 32_768)).toBe(true);
  expect(Buffer.concat(messages.map(({ bytes }) => bytes)).equals(sent)).toBe(true);
  expect(far.extensions).toBe("");
});

test("messages and fragments of any size arrive as one run of bytes, however reads cut them", async () => {
  const { int, pick, chance } = seeded(1);
  const { link, far } = await wirePair(() => pick([1, 1, 2, int(1, 200), int(1, 40_000)]));
  link.sendHello(Buffer.of(1));
  const sent = bytesOf(2, 1_000_000);
  const arrived = new Promise((whole) =>
    link.expect(fixedSize(sent.length), (bytes) => whole(Buffer.from(bytes))),
  );
  far.send(sent.subarray(0, 65_536));
  for (let at = 65_536, fragments = 0; at < sent.length; ) {
    const piece = sent.subarray(at, at + pick([0, 1, 125, 126, int(1, 16_384)]));
    at += piece.length;
    const fin = ++fragments % 4 === 0 || at === sent.length;
    far.send(piece, { fin });
    if (chance(0.1)) far.ping("between");
  }
  expect((await arrived).equals(sent)).toBe(true);
});

test("while the peer reads nothing, the link is not writable and one pong waits, for the latest ping", async () => {
  const { link, far, socket } = await wirePair();
  far.pause();
  link.sendHello(Buffer.alloc(16 * 1024 ** 2));
  const [queued, read] = [socket.writableLength, socket.bytesRead];
  for (let count = 1000; count < 2000; count++) far.ping(String(count));
  await until(() => socket.bytesRead === read + 6000);
  expect(link.writable).toBe(false);
  expect(socket.writableLength - queued).toBe(10);

  const pongs = [];
  far.on("pong", (pong) => pongs.push(String(pong))).resume();
  await until(() => pongs.includes("1999") && link.writable);
  expect(pongs).toEqual(["1000", "1999"]);
});

test.each([
  ["a close frame", (far) => far.close(1001), "closed the connection"],
  ["a cut", (far) => far.terminate(), "closed the connection"],
  ["a huge frame", (far) => far.send(Buffer.alloc(70_000)), "MESSAGE_LENGTH"],
  [
    "an endless message",
    (far) => [1, 2].map(() => far.send(Buffer.alloc(40_000), { fin: false })),
    "MESSAGE_LENGTH",
  ],
])("%s ends the link in a way that lets its session resume", async (_, act, why) => {
  const { link, far, closed } = await wirePair();
  link.sendHello(Buffer.of(1));
  await once(far, "message");
  act(far);
  expect(await closed).toMatchObject({
    name: "LinkError",
    failure: "closed",
    message: expect.stringContaining(why),
  });
});

test.each([
  ["empty messages", "8200"],
  ["messages of one byte", "820100"],
  ["pings", "8900"],
  ["pongs", "8a00"],
  ["empty fragments", `0200${"0000".repeat(500)}8000`],
])("a peer's flood of %s ends the link before much of it is read", async (_, frame) => {
  const { link, far, closed, socket } = await wirePair();
  link.sendHello(Buffer.of(1));
  await once(far, "message");
  far.on("error", () => {})._socket.write(Buffer.alloc(8 * 1024 ** 2, frame, "hex"));
  expect((await closed).message).toContain("too many frames");
  expect(socket.bytesRead).toBeLessThan(1024 ** 2);
});

test("each frame of a client has a mask of its own, and what the link wrote is left as it was", async () => {
  const { link, far } = await wirePair();
  const [zeros, pieces] = [Buffer.alloc(8), []];
  far._socket.prependListener("data", (bytes) => pieces.push(Buffer.from(bytes)));
  for (let count = 0; count < 3; count++) link.sendHello(zeros);
  await until(() => Buffer.concat(pieces).length === 3 * 14);
  const masks = [0, 14, 28].map((at) => Buffer.concat(pieces).readUInt32BE(at + 2));
  expect([new Set(masks).size, zeros]).toEqual([3, Buffer.alloc(8)]);
});
