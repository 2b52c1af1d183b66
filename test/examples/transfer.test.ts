import { PassThrough, Writable } from "node:stream";
import { text } from "node:stream/consumers";
import { setImmediate as turn } from "node:timers/promises";
import { expect, test } from "vitest";
import { Transfer } from "../../examples/transfer.js";
import { byteByByte, source, stalledSink } from "../helpers/streams.js";

test.each([
  ["whole", source],
  ["byte by byte", byteByByte],
])("bodies that arrive %s can be buffered, streamed or skipped", async (_how, feed) => {
  const transfer = new Transfer(feed("name=a=b\nsize=3\n\n1\n2size=4\n\n\n\n\n\nsize=2\n\nxysize=0\n\n"));
  expect(await transfer.next()).toEqual({ name: "a=b", size: 3 });
  expect(String(await transfer.buffer())).toBe("1\n2");
  await transfer.next();
  await transfer.skip();
  await transfer.next();
  const writer = new PassThrough();
  await transfer.streamTo(writer);
  expect(await text(writer)).toBe("xy");
  expect(await transfer.next()).toEqual({ size: 0 });
  expect(await transfer.next()).toBeUndefined();
});

test("a stalled writer stops the reading of a body that is too large to buffer", async () => {
  const stream = source("size=6553600\n\n", ...Array(100).fill(Buffer.alloc(65_536)));
  const transfer = new Transfer(stream);
  await transfer.next();
  await expect(transfer.buffer()).rejects.toThrow("too large to buffer");
  const sink = stalledSink();
  const streaming = transfer.streamTo(sink.stream);
  await turn();
  expect(sink.stream.writableLength).toBe(65_536);
  sink.flush();
  await streaming;
  expect(Buffer.concat(sink.written).length).toBe(6_553_600);
});

test.each([
  ["name=a\n\n", "size is missing"],
  ["size=-1\n\n", "size is missing or invalid"],
  ["hello\n", "not key=value"],
  ["a=b\n".repeat(33), "too many fields"],
  ["size=1\n", "ended within an announcement"],
  ["size=3\n\nab", "ended within a body"],
])("bad input is refused (case %#)", async (wire, reason) => {
  const transfer = new Transfer(source(wire));
  await expect(transfer.next().then(() => transfer.skip())).rejects.toThrow(reason);
});

test("a body is never taken for the next announcement", async () => {
  const transfer = new Transfer(source("size=8\n\nsize=0\n\n"));
  await transfer.next();
  await expect(transfer.next()).rejects.toThrow("the body first");
});

test.each([
  [1, "longer"],
  [3, "shorter"],
])("two bytes that were announced as %i fail to send", async (size, reason) => {
  const transfer = new Transfer(new Writable({ write: (_bytes, _encoding, done) => done() }));
  await expect(transfer.send({ size }, [Buffer.from("ab")])).rejects.toThrow(reason);
});
