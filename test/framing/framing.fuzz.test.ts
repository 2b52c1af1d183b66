import { Duplex } from "node:stream";
import fc from "fast-check";
import { expect, test } from "vitest";
import { FrameReader } from "../../src/framing/frame-reader.js";
import {
  delimited,
  Framed,
  FramingError,
  fixedSize,
  lengthPrefixed,
  lines,
} from "../../src/framing/index.js";
import { GatheringBuffer } from "../../src/framing/read-buffer.js";
import { collect, source } from "../helpers/streams.js";

const RUNS = { seed: 4217, numRuns: process.env.SOAK ? 30_000 : 150 };

const bytes = (limits) => fc.uint8Array({ size: "max", ...limits }).map((array) => Buffer.from(array));
const readSizes = fc.array(fc.oneof(fc.integer({ min: 1, max: 8 }), fc.integer({ min: 1, max: 900 })), {
  minLength: 1,
});
const traffic = (codec, frame) =>
  fc.array(frame, { maxLength: 25, size: "max" }).map((frames) => {
    return { codec, frames, wire: Buffer.concat(frames.map((each) => codec.encode(each))) };
  });
const sizedTraffic = fc.oneof(
  fc.integer({ min: 1, max: 600 }).chain((n) => traffic(fixedSize(n), bytes({ minLength: n, maxLength: n }))),
  fc
    .record({ lengthBytes: fc.constantFrom(1, 2, 4), littleEndian: fc.boolean() })
    .chain((options) => traffic(lengthPrefixed(options), bytes({ maxLength: 255 }))),
);
const anyTraffic = fc.oneof(
  sizedTraffic,
  traffic(
    delimited({ delimiters: [0, 1] }),
    bytes({ maxLength: 600 }).map((frame) => frame.map((byte) => byte | 2)),
  ),
  traffic(lines({ crlf: true }), fc.string({ unit: "grapheme" })),
);

function cut(wire, sizes) {
  const reads = [];
  for (let start = 0; start < wire.length; start += reads.at(-1).length) {
    reads.push(wire.subarray(start, start + sizes[reads.length % sizes.length]));
  }
  return reads;
}

const hex = (frames) => frames.map((frame) => Buffer.from(frame).toString("hex"));

test("any split of the reads yields the same frames", () =>
  fc.assert(
    fc.asyncProperty(anyTraffic, readSizes, async ({ codec, frames, wire }, sizes) => {
      expect(hex(await collect(new Framed(source(...cut(wire, sizes)), codec)))).toEqual(hex(frames));
    }),
    RUNS,
  ));

test("frames survive a stream that takes each write in short pieces", () =>
  fc.assert(
    fc.asyncProperty(anyTraffic, readSizes, fc.nat(2000), async ({ codec, frames }, sizes, highWaterMark) => {
      const loop = new Duplex({
        read() {},
        async write(written, _encoding, done) {
          for (const piece of cut(written, sizes)) await this.push(piece);
          done();
        },
        final(done) {
          this.push(null);
          done();
        },
      });
      const framed = new Framed(loop, codec, { highWaterMark, maxQueuedBytes: highWaterMark });
      const received = collect(framed);
      for (const frame of frames) await framed.send(frame);
      await framed.end();
      expect(hex(await received)).toEqual(hex(frames));
    }),
    RUNS,
  ));

test("after keep, the input buffer may be scribbled over and reused", () =>
  fc.assert(
    fc.property(anyTraffic, readSizes, fc.integer({ min: 1, max: 30 }), (sent, sizes, framesPerRead) => {
      const reader = new FrameReader();
      const reused = Buffer.alloc(900);
      const received = [];
      const drain = (most) => {
        for (let count = 0; count < most; count++) {
          const frame = reader.next(sent.codec);
          if (frame === undefined) return;
          received.push(Buffer.from(frame));
        }
      };
      for (const read of cut(sent.wire, sizes)) {
        reader.push(reused.subarray(0, read.copy(reused)));
        drain(framesPerRead);
        reader.keep();
        reused.fill(0xaa);
      }
      drain(sent.frames.length + 1);
      expect(hex(received)).toEqual(hex(sent.frames));
    }),
    RUNS,
  ));

test("a sized frame that lies within one read is a view of that read", () =>
  fc.assert(
    fc.property(sizedTraffic, readSizes, ({ codec, wire }, sizes) => {
      const reader = new FrameReader();
      let readStart = 0;
      let frameStart = 0;
      for (const read of cut(wire, sizes)) {
        const own = Buffer.alloc(read.length, read);
        reader.push(own);
        for (let frame = reader.next(codec); frame; frame = reader.next(codec)) {
          if (frameStart >= readStart && frame.length > 0) expect(frame.buffer === own.buffer).toBe(true);
          frameStart += codec.encode(frame).length;
        }
        reader.keep();
        readStart += read.length;
      }
      expect(frameStart).toBe(wire.length);
    }),
    RUNS,
  ));

test("release at any frame leaves exactly the remaining bytes", () =>
  fc.assert(
    fc.asyncProperty(anyTraffic, readSizes, fc.nat(25), async ({ codec, frames, wire }, sizes, count) => {
      const framed = new Framed(source(...cut(wire, sizes)), codec);
      const taken = [];
      for (const _frame of frames.slice(0, count)) taken.push(codec.encode(await framed.receive()));
      const { stream, unread } = framed.release();
      expect(Buffer.concat([...taken, unread, ...(await collect(stream))]).equals(wire)).toBe(true);
    }),
    RUNS,
  ));

test("arbitrary input has the same outcome however it is split, and raises only FramingError", () => {
  const codecs = fc.constantFrom(
    lengthPrefixed({ lengthBytes: 1, maxBytes: 12 }),
    lines({ maxBytes: 6 }),
    lines({ maxBytes: 3, skipTooLarge: true }),
    delimited({ delimiters: [0, 10], maxBytes: 3, skipTooLarge: true, allowUnterminated: true }),
  );
  const input = fc.array(fc.constantFrom(0, 1, 2, 10, 10, 13, 97, 255), { maxLength: 60, size: "max" });
  async function outcome(stream, codec) {
    const seen = [];
    try {
      for await (const frame of new Framed(stream, codec)) seen.push(frame);
    } catch (error) {
      expect(error).toBeInstanceOf(FramingError);
      seen.push(error.code);
    }
    return seen;
  }
  return fc.assert(
    fc.asyncProperty(codecs, input, readSizes, async (codec, wire, sizes) => {
      const split = await outcome(source(...cut(Buffer.from(wire), sizes)), codec);
      expect(split).toEqual(await outcome(source(wire), codec));
    }),
    RUNS,
  );
});

test("the read buffer acts as a plain queue of bytes, and what it handed out never changes", () => {
  const step = fc.tuple(fc.constantFrom("append", "append", "peek", "take", "skip", "keep"), fc.nat(6000));
  fc.assert(
    fc.property(fc.array(step, { maxLength: 60, size: "max" }), (steps) => {
      const buffer = new GatheringBuffer();
      const handedOut = [];
      let model = Buffer.alloc(0);
      for (const [index, [action, size]] of steps.entries()) {
        if (action === "append") {
          const read = Buffer.alloc(size, `${index}:${size} `);
          buffer.append(read);
          model = Buffer.concat([model, read]);
        } else {
          const count = Math.min(size, model.length);
          const view = buffer[action](count);
          if (view) handedOut.push([view, model.subarray(0, count)]);
          if (action === "take" || action === "skip") model = model.subarray(count);
        }
        expect(buffer.length).toBe(model.length);
      }
      expect(handedOut.findIndex(([view, expected]) => !view.equals(expected))).toBe(-1);
    }),
    RUNS,
  );
});
