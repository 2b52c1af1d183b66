import { expect, test } from "vitest";
import { fixedSize } from "../../src/framing/fixed-size.js";
import { socketLink } from "../../src/net/socket-link.js";
import { hangUp, MAX_STRANGER_BYTES, readFrame, StrangerGone } from "../../src/net/strangers.js";
import { dial, outcome, serve } from "../helpers/sockets.js";
import { until } from "../helpers/wait.js";

async function sending(bytes) {
  const { port, sockets } = await serve();
  const far = dial(port).end(bytes);
  return { far, socket: await until(() => sockets[0]) };
}

test("what lies behind a frame stays on the socket, and so does the end behind that", async () => {
  const { socket } = await sending("onetwo and the rest");
  const frames = [await readFrame(socket, fixedSize(3)), await readFrame(socket, fixedSize(3))];
  expect(frames.map(String)).toEqual(["one", "two"]);
  expect(await outcome(socket)).toMatchObject({ text: " and the rest", ending: "end" });
  await expect(readFrame(socket, fixedSize(3))).rejects.toThrow(StrangerGone);
});

test.each([
  ["for a frame", (socket) => readFrame(socket, { decode: (buffer) => buffer.skip(1) }).catch(() => {})],
  ["behind our last word", (socket) => hangUp(socket, "no", 60_000)],
  ["for a link's hello", socketLink],
])("a flood is read no further than the cap %s", async (_, read) => {
  const { socket } = await sending(Buffer.alloc(8 * 1024 ** 2));
  read(socket);
  await until(() => socket.bytesRead > MAX_STRANGER_BYTES);
  await new Promise((later) => setTimeout(later, 100));
  // Node reads ahead, and a link reads 256 KiB at a time.
  expect(socket.bytesRead).toBeLessThan(MAX_STRANGER_BYTES + 320 * 1024);
});
