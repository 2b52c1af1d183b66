import { once } from "node:events";
import { Duplex } from "node:stream";
import { expect, test } from "vitest";
import { endWasReset, readInto, SocketWriter } from "../../src/net/socket.js";
import { bytesOf, sha256 } from "../helpers/random.js";
import { outcome } from "../helpers/sockets.js";
import { socketPair } from "../helpers/streams.js";
import { until } from "../helpers/wait.js";

// These lean on what is private to Node, so they must pass on every version that is supported.

/** Has no handle, as on a Node that has changed its internals. */
const opaque = (socket) => Duplex.from({ readable: socket, writable: socket });

test.each([
  ["into the given buffer", (socket) => socket, true],
  ["through data events where it cannot", opaque, false],
])("an accepted socket is read %s, with what it had already read", async (_how, wrap, direct) => {
  const [near, far] = await socketPair();
  const sent = bytesOf(1, 300_000);
  for (const length of [10, 20, 30]) {
    near.write(sent.subarray(length - 10, length));
    await until(() => far.readableLength === length);
  }
  const buffer = Buffer.alloc(4096);
  const pieces = [];
  let inBuffer = false;
  const socket = wrap(far);
  const onRead = (length, bytes) => {
    inBuffer ||= bytes === buffer;
    pieces.push(Buffer.from(bytes.subarray(0, length)));
    setImmediate(() => socket.resume());
    return false;
  };
  expect(readInto(socket, () => buffer, onRead)).toBe(direct);
  near.end(sent.subarray(30));
  await once(socket, "end");
  socket.on("error", () => {});
  expect([sha256(Buffer.concat(pieces)), inBuffer]).toEqual([sha256(sent), direct]);
});

test("pieces that wait in a socket that has just been resumed are all read", async () => {
  const [near, far] = await socketPair();
  const buffer = Buffer.alloc(16);
  let heard = "";
  for (const piece of ["three", "two ", "one "]) far.unshift(piece);
  readInto(
    far.resume(),
    () => buffer,
    (length, bytes) => {
      heard += bytes.subarray(0, length);
      return true;
    },
  );
  near.end(" four");
  await once(far, "end");
  expect(heard).toBe("one two three four");
});

test.each([
  ["a socket", (socket) => socket, true],
  ["one with no descriptor", (socket) => opaque(socket).on("error", () => {}), false],
])("writes to %s keep their order when the kernel takes only part", async (_name, wrap, direct) => {
  const [near, far] = await socketPair();
  const socket = wrap(near);
  const writer = new SocketWriter(socket);
  const views = [10, 8 << 20, 8 << 20, 10].map((size, seed) => bytesOf(seed, size));
  let done = 0;
  const taken = [views.slice(0, 1), views.slice(1, 3), views.slice(3)].map((some) =>
    writer.write(some, () => done++),
  );
  socket.end();
  expect(sha256((await outcome(far)).bytes)).toBe(sha256(Buffer.concat(views)));
  expect([taken, done]).toEqual([[direct, false, false], direct ? 2 : 3]);
});

test("an end is told from a reset that came in the same read", async () => {
  const [[clean, cleanFar], [broken, brokenFar]] = [await socketPair(), await socketPair()];
  const verdicts = [cleanFar, brokenFar].map((far) => {
    return new Promise((done) =>
      far
        .resume()
        .on("end", () => done(endWasReset(far)))
        .on("error", () => done(true)),
    );
  });
  clean.end("all");
  broken.write("half");
  broken.resetAndDestroy();
  expect(await Promise.all(verdicts)).toEqual([false, true]);
});
