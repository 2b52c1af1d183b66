import { expect, test } from "vitest";
import { FrameReader } from "../../src/framing/frame-reader.js";
import { delimited, fixedSize, lengthPrefixed } from "../../src/framing/index.js";

const SIZE = 40_000;
const FRAME = Buffer.alloc(SIZE, "x");

/** The bytes copied or allocated during `run`. A spy would record every call, and be far slower. */
function bytesMoved(run) {
  const { alloc } = Buffer;
  const { copy } = Buffer.prototype;
  let moved = 0;
  Buffer.alloc = (size) => {
    moved += size;
    return alloc(size);
  };
  Buffer.prototype.copy = function (...range) {
    const count = copy.apply(this, range);
    moved += count;
    return count;
  };
  try {
    run();
  } finally {
    Buffer.alloc = alloc;
    Buffer.prototype.copy = copy;
  }
  return moved;
}

test.each([
  ["fixed-size", fixedSize(SIZE)],
  ["length-prefixed", lengthPrefixed()],
  ["delimited", delimited({ delimiters: ",;" })],
])("a %s frame that arrives a byte at a time is moved a constant number of times", (_kind, codec) => {
  const wire = codec.encode(FRAME);
  const reader = new FrameReader();
  let frame = null;
  const moved = bytesMoved(() => {
    for (let index = 0; index < wire.length; index++) {
      reader.push(wire.subarray(index, index + 1));
      frame = reader.next(codec);
      reader.keep();
    }
  });
  expect(frame.equals(FRAME)).toBe(true);
  expect(moved).toBeGreaterThanOrEqual(SIZE);
  expect(moved).toBeLessThan(8 * SIZE);
});

test.each([
  ["one long frame, a byte at a time", [..."x".repeat(1999), ";"], 1],
  ["many short frames in one read", ["x;".repeat(1000)], 1000],
])("the search for a delimiter looks at each byte once in %s", (_input, reads, expectedFrames) => {
  const codec = delimited({ delimiters: ",;" });
  let looks = 0;
  let buffer = null;
  const count = (bytes, key) => {
    if (key !== "length") looks++;
    return bytes[key];
  };
  const watched = {
    get length() {
      return buffer.length;
    },
    peek: () => new Proxy(buffer.peek(), { get: count }),
    take: (size) => buffer.take(size),
  };
  const decode = (real) => {
    buffer = real;
    return codec.decode(watched);
  };
  const reader = new FrameReader();
  let frames = 0;
  for (const read of reads) {
    reader.push(Buffer.from(read));
    while (reader.next({ decode })) frames++;
  }
  expect({ frames, looks }).toEqual({ frames: expectedFrames, looks: 2000 });
});
