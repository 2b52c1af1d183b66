import { describe, expect, test } from "vitest";
import { FrameReader } from "../../src/framing/frame-reader.js";
import * as framing from "../../src/framing/index.js";
import { byteByByte, collect, manualSource, source } from "../helpers/streams.js";

const { Framed, delimited, fixedSize, lengthPrefixed, lines } = framing;
const withCode = (code) => expect.objectContaining({ code });

test("the public entry exports only what is documented", () => {
  const names = ["Framed", "FramingError", "delimited", "fixedSize", "lengthPrefixed", "lines"];
  expect(Object.keys(framing).sort()).toEqual(names);
});

describe.each([
  ["whole", source],
  ["byte by byte", byteByByte],
])("input that arrives %s", (_how, feed) => {
  const skipping = { maxBytes: 3, skipTooLarge: true };

  test.each([
    ["fixed-size frames", fixedSize(2), "abcd", ["ab", "cd"]],
    ["empty length-prefixed frames", lengthPrefixed(), "\0\0\0\x01a\0\0\0\0", ["a", ""]],
    ["little-endian lengths", lengthPrefixed({ lengthBytes: 2, littleEndian: true }), "\x02\0ab", ["ab"]],
    ["any of the delimiters", delimited({ delimiters: ",;" }), "a,b;;", ["a", "b", ""]],
    ["both line endings and wide characters", lines(), "é\r\n\n€\rx\n", ["é", "", "€\rx"]],
    ["a line of just the limit", lines({ maxBytes: 3 }), "abc\n", ["abc"]],
    ["an unterminated last line, if allowed", lines({ allowUnterminated: true }), "a\nb", ["a", "b"]],
    ["the lines around those it skips", lines(skipping), "a\ntoo long\nlong\nb\n", ["a", "b"]],
    ["nothing of a skipped last line", lines({ ...skipping, allowUnterminated: true }), "a\nlonger", ["a"]],
  ])("yields %s", async (_what, codec, input, frames) => {
    expect((await collect(new Framed(feed(input), codec))).map(String)).toEqual(frames);
  });

  test.each([
    ["half a prefix", lengthPrefixed(), "\0\0", "TRUNCATED"],
    ["a prefix with no body", lengthPrefixed({ lengthBytes: 1 }), "\x01", "TRUNCATED"],
    ["an unterminated line", lines(), "secret", "TRUNCATED"],
    ["an unterminated line that is being skipped", lines(skipping), "secret", "TRUNCATED"],
    ["a long line", lines({ maxBytes: 5 }), "secret\n", "FRAME_TOO_LARGE"],
    ["a line that is not UTF-8", lines(), Buffer.from("secret\xff\n", "latin1"), "FRAME_INVALID"],
  ])("fails on %s, without quoting it", async (_what, codec, input, code) => {
    const error = await collect(new Framed(feed(input), codec)).catch((error) => error);
    expect(error.code).toBe(code);
    expect(error.message).not.toContain("secret");
  });
});

test("a frame that is too large is refused on its prefix alone", async () => {
  const stream = manualSource();
  stream.push(Buffer.of(0, 0x10, 0, 1));
  await expect(new Framed(stream, lengthPrefixed()).receive()).rejects.toEqual(withCode("FRAME_TOO_LARGE"));
});

test("a frame that is being skipped is not buffered", () => {
  const reader = new FrameReader();
  const codec = lines({ maxBytes: 10, skipTooLarge: true });
  for (let count = 0; count < 100; count++) {
    reader.push(Buffer.alloc(7, "x"));
    reader.next(codec);
  }
  expect(reader.takeUnread()).toHaveLength(0);
});

test("one delimiter codec can serve two streams at once", async () => {
  const codec = lines();
  const streams = [byteByByte("a long first line\n"), source("a", "\nb\n")];
  const frames = await Promise.all(streams.map((stream) => collect(new Framed(stream, codec))));
  expect(frames).toEqual([["a long first line"], ["a", "b"]]);
});

test.each([
  ["a big-endian prefix", lengthPrefixed({ lengthBytes: 2 }), Buffer.from("a"), "\0\x01a"],
  ["a little-endian prefix", lengthPrefixed({ littleEndian: true }), Buffer.from("a"), "\x01\0\0\0a"],
  ["the first delimiter", delimited({ delimiters: [0, 10] }), Buffer.from("a"), "a\0"],
  ["CR LF on request", lines({ crlf: true }), "a", "a\r\n"],
])("sending adds %s", (_what, codec, frame, wire) => {
  expect(String(codec.encode(frame))).toBe(wire);
});

test.each([
  ["more than the fixed size", fixedSize(2), Buffer.alloc(3), "FRAME_TOO_LARGE"],
  ["less than the fixed size", fixedSize(2), Buffer.alloc(1), "FRAME_INVALID"],
  [
    "more than the prefix can count",
    lengthPrefixed({ lengthBytes: 1 }),
    Buffer.alloc(256),
    "FRAME_TOO_LARGE",
  ],
  ["a prefixed frame over 1 MiB", lengthPrefixed(), Buffer.alloc(2 ** 20 + 1), "FRAME_TOO_LARGE"],
  [
    "a delimited frame over 1 MiB",
    delimited({ delimiters: "," }),
    Buffer.alloc(2 ** 20 + 1),
    "FRAME_TOO_LARGE",
  ],
  ["a line over 1 MiB of bytes", lines(), "é".repeat(2 ** 19 + 1), "FRAME_TOO_LARGE"],
  ["a frame that holds a delimiter", delimited({ delimiters: ",;" }), Buffer.from("a;b"), "FRAME_INVALID"],
  ["a line that holds LF", lines(), "a\nb", "FRAME_INVALID"],
  ["a line that ends in CR", lines(), "a\r", "FRAME_INVALID"],
])("sending refuses %s", (_what, codec, frame, code) => {
  expect(() => codec.encode(frame)).toThrow(withCode(code));
});

test.each([
  ["a fixed size of 0", () => fixedSize(0)],
  ["a prefix of 3 bytes", () => lengthPrefixed({ lengthBytes: 3 })],
  ["a limit that the prefix cannot count", () => lengthPrefixed({ lengthBytes: 1, maxBytes: 256 })],
  ["no limit", () => lines({ maxBytes: Number.POSITIVE_INFINITY })],
  ["no delimiter", () => delimited({ delimiters: "" })],
  ["a delimiter of two bytes", () => delimited({ delimiters: "é" })],
  ["a delimiter that is not a byte", () => delimited({ delimiters: [256] })],
])("a codec cannot be made with %s", (_what, make) => {
  expect(make).toThrow(RangeError);
});
