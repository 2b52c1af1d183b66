import { Writable } from "node:stream";
import { setImmediate as turn } from "node:timers/promises";
import { expect, test, vi } from "vitest";
import { Framed, lengthPrefixed, lines } from "../../src/framing/index.js";
import { socketPair, source, stalledSink } from "../helpers/streams.js";

const TEN_BYTES = "123456789";

test("a source that awaits each send stops at the high-water mark, and goes on when there is room", async () => {
  const { stream, written, flush } = stalledSink();
  const framed = new Framed(stream, lines(), { highWaterMark: 100, maxQueuedBytes: 100 });
  const sending = (async () => {
    for (let count = 0; count < 1000; count++) await framed.send(TEN_BYTES);
    await framed.end();
  })();
  await turn();
  expect(stream.writableLength).toBe(110);
  flush();
  await sending;
  expect(written).toHaveLength(1000);
});

test("a source that never pauses is refused at the hard bound, and leaves no gap in the output", async () => {
  const { stream, written, flush } = stalledSink();
  const framed = new Framed(stream, lines(), { highWaterMark: 20, maxQueuedBytes: 100 });
  const sends = Array.from({ length: 50 }, () => framed.send(TEN_BYTES).catch((error) => error.code));
  expect(stream.writableLength).toBe(100);
  flush();
  expect(await Promise.all(sends)).toEqual([...Array(10), ...Array(40).fill("WRITE_BUFFER_FULL")]);
  await expect(framed.send("later")).rejects.toMatchObject({ code: "WRITE_BUFFER_FULL" });
  await expect(framed.end()).rejects.toMatchObject({ code: "WRITE_BUFFER_FULL" });
  expect(written).toHaveLength(10);
});

test.each([
  ["16 MiB", 2 ** 20, 16],
  ["65,536 frames", 1, 65_536],
])("by default no more than %s are queued", async (_bound, size, fit) => {
  const { stream } = stalledSink();
  const bytes = Buffer.alloc(size);
  const framed = new Framed(stream, { encode: () => bytes });
  for (let count = 0; count < fit; count++) framed.send();
  await expect(framed.send()).rejects.toMatchObject({ code: "WRITE_BUFFER_FULL" });
  expect(stream.writableLength).toBe(size * fit);
});

test("a frame that is too large, or that its codec refuses, fails that send only", async () => {
  const { stream, written, flush } = stalledSink();
  flush();
  const framed = new Framed(stream, lines({ maxBytes: 3 }));
  await expect(framed.send("four")).rejects.toMatchObject({ code: "FRAME_TOO_LARGE" });
  const error = new SyntaxError("not ours");
  const encode = () => {
    throw error;
  };
  await expect(framed.swap({ encode }).send("x")).rejects.toBe(error);
  await framed.swap(lines()).send("one");
  expect(written.join("")).toBe("one\n");
});

test("a failed write rejects the waiting send and every later one", async () => {
  const error = new Error("disk full");
  const stream = new Writable({ write: (_bytes, _encoding, done) => done(error) });
  const framed = new Framed(stream, lines(), { highWaterMark: 0 });
  await expect(framed.send("a")).rejects.toBe(error);
  await expect(framed.send("b")).rejects.toBe(error);
  await expect(framed.end()).rejects.toBe(error);
});

test("a waiting send and end reject when the socket is destroyed", async () => {
  const [near] = await socketPair();
  const framed = new Framed(near, lengthPrefixed({ maxBytes: 2 ** 25 }));
  const waits = [framed.send(Buffer.alloc(2 ** 25)), framed.end()].map((wait) =>
    wait.catch(({ code }) => code),
  );
  near.destroy();
  expect(await Promise.all(waits)).toEqual(["CLOSED", "CLOSED"]);
});

test("end waits for the last write, can be repeated, and refuses later sends", async () => {
  const { stream, flush } = stalledSink();
  const framed = new Framed(stream, lines());
  await framed.send("a");
  const ended = vi.fn();
  const ending = framed.end().then(ended);
  await expect(framed.send("b")).rejects.toMatchObject({ code: "CLOSED" });
  await turn();
  expect(ended).not.toHaveBeenCalled();
  flush();
  await Promise.all([ending, framed.end()]);
  await framed.end();
  expect(stream.writableFinished).toBe(true);
});

test("release rejects a waiting send, whose frame is still written", async () => {
  const { stream, written, flush } = stalledSink();
  const framed = new Framed(stream, lines(), { highWaterMark: 2 });
  await framed.send("a");
  const waiting = framed.send("b");
  framed.release();
  await expect(waiting).rejects.toMatchObject({ code: "CLOSED" });
  flush();
  expect(written.join("")).toBe("a\nb\n");
});

test("sending is refused on a stream that is only readable", async () => {
  await expect(new Framed(source(), lines()).send("a")).rejects.toMatchObject({ code: "CLOSED" });
});

test.each([{ highWaterMark: -1 }, { maxQueuedBytes: Number.NaN }])("the option %o is refused", (options) => {
  expect(() => new Framed(source(), lines(), options)).toThrow(RangeError);
});
