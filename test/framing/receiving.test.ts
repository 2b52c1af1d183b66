import { once } from "node:events";
import { Readable } from "node:stream";
import { setImmediate as turn } from "node:timers/promises";
import { describe, expect, test, vi } from "vitest";
import { Framed, fixedSize, lengthPrefixed, lines } from "../../src/framing/index.js";
import { byteByByte, collect, manualSource, socketPair, source, stalledSink } from "../helpers/streams.js";

describe("the end of the input", () => {
  test("ends the iteration, and the codec is not asked again", async () => {
    const codec = { ...lines(), decodeEnd: vi.fn(() => "last") };
    const framed = new Framed(source("a\nb\n"), codec);
    expect(await collect(framed)).toEqual(["a", "b", "last"]);
    expect(await framed.receive()).toBeUndefined();
    expect(codec.decodeEnd).toHaveBeenCalledTimes(1);
  });

  test("is an error within a frame, and the error sticks", async () => {
    const framed = new Framed(source("abcde"), fixedSize(3));
    expect(String(await framed.receive())).toBe("abc");
    const error = await framed.receive().catch((error) => error);
    expect(error).toMatchObject({ name: "FramingError", code: "TRUNCATED" });
    await expect(framed.swap(fixedSize(2)).receive()).rejects.toBe(error);
  });

  test("is seen on a stream that ended before it was wrapped", async () => {
    const stream = source().resume();
    await once(stream, "close");
    expect(await new Framed(stream, lines()).receive()).toBeUndefined();
  });

  test("leaves a socket open for a late reply", async () => {
    const [near, far] = (await socketPair()).map((socket) => new Framed(socket, lines()));
    await near.send("question");
    await near.end();
    expect(await collect(far)).toEqual(["question"]);
    await turn();
    await far.send("answer");
    await far.end();
    expect(await collect(near)).toEqual(["answer"]);
  });
});

describe("a decoder", () => {
  test("may consume heartbeats without ending the stream", async () => {
    const decode = (buffer) => {
      const byte = buffer.length > 0 ? String(buffer.take(1)) : ".";
      return byte === "." ? undefined : byte;
    };
    expect(await collect(new Framed(source("..", "..a.b", "."), { decode }))).toEqual(["a", "b"]);
  });

  test("may yield falsy frames", async () => {
    const frames = [0, "", null, false];
    const decode = (buffer) => (buffer.length > 0 ? frames[buffer.take(1)[0]] : undefined);
    expect(await collect(new Framed(source([0, 1, 2, 3]), { decode }))).toEqual(frames);
  });

  test("has its own error reach the caller, who can still send a reply", async () => {
    const error = new SyntaxError("not ours");
    const decode = (buffer) => {
      if (buffer.length > 0) throw error;
    };
    const [near, far] = await socketPair();
    const framed = new Framed(near, { ...lines(), decode });
    far.write("x");
    await expect(collect(framed)).rejects.toBe(error);
    await framed.send("refused");
    expect(await new Framed(far, lines()).receive()).toBe("refused");
  });

  test("that states no limit is stopped at 1 MiB", async () => {
    const framed = new Framed(source(Buffer.alloc(2 ** 20), "x"), { decode: () => undefined });
    await expect(framed.receive()).rejects.toMatchObject({ code: "FRAME_TOO_LARGE" });
  });
});

describe("a waiting receive", () => {
  test("rejects with the stream's error, and so does every later one", async () => {
    const stream = manualSource();
    const framed = new Framed(stream, lines());
    const waiting = framed.receive();
    const error = new Error("broken");
    stream.destroy(error);
    await expect(waiting).rejects.toBe(error);
    await expect(framed.receive()).rejects.toBe(error);
  });

  test("rejects when the stream is destroyed without an end", async () => {
    const stream = manualSource();
    const waiting = new Framed(stream, lines()).receive();
    stream.destroy();
    await expect(waiting).rejects.toMatchObject({ code: "CLOSED" });
    await expect(new Framed(stream, lines()).receive()).rejects.toMatchObject({ code: "CLOSED" });
  });

  test("rejects when the peer resets the connection", async () => {
    const [near, far] = await socketPair();
    const waiting = new Framed(near, lines()).receive();
    far.resetAndDestroy();
    await expect(waiting).rejects.toMatchObject({ code: "ECONNRESET" });
  });

  test("is not disturbed by a second receive or a swap, which are refused", async () => {
    const framed = new Framed(source("a\n"), lines());
    const waiting = framed.receive();
    expect(() => framed.swap(fixedSize(1))).toThrow("a read is waiting");
    await expect(framed.receive()).rejects.toThrow("already waiting");
    expect(await waiting).toBe("a");
  });
});

describe("receiving", () => {
  test("delivers the whole frames that it read before a failure", async () => {
    const stream = manualSource();
    const framed = new Framed(stream, lines({ allowUnterminated: true }));
    stream.push("a\nb\ncut");
    await framed.receive();
    stream.destroy(new Error("broken"));
    expect(await framed.receive()).toBe("b");
    await expect(framed.receive()).rejects.toThrow("broken");
  });

  test("takes from an endless source only on demand", async () => {
    const read = vi.fn(() => stream.push("a\nb\n"));
    const stream = new Readable({ highWaterMark: 4, read });
    const framed = new Framed(stream, lines());
    await turn();
    expect(read).not.toHaveBeenCalled();
    await framed.receive();
    await turn();
    expect(read.mock.calls.length).toBeLessThanOrEqual(3);
    expect(String(framed.release().unread)).toBe("b\n");
  });

  test("can go on after a loop was left early", async () => {
    const framed = new Framed(source("a\n", "b\n"), lines());
    for await (const _line of framed) break;
    expect(await collect(framed)).toEqual(["b"]);
  });

  test("never overwrites a frame that it handed out", async () => {
    const frames = Array.from({ length: 200 }, (_, index) => Buffer.alloc(100, index));
    const received = await collect(new Framed(byteByByte(Buffer.concat(frames)), fixedSize(100)));
    expect(Buffer.concat(received).equals(Buffer.concat(frames))).toBe(true);
  });

  test("accepts plain byte arrays, and refuses strings", async () => {
    const framed = new Framed(Readable.from([Uint8Array.of(0, 97, 10).subarray(1), "b\n"]), lines());
    expect(await framed.receive()).toBe("a");
    await expect(framed.receive()).rejects.toThrow(TypeError);
  });

  test("is refused on a stream that is only writable", async () => {
    const framed = new Framed(stalledSink().stream, lines());
    await expect(framed.receive()).rejects.toMatchObject({ code: "CLOSED" });
  });
});

describe("changing modes", () => {
  test("a swap and readExactly lose no buffered byte", async () => {
    const framed = new Framed(source("one\n\x02hiab", "ctwo\n"), lines());
    expect(await framed.receive()).toBe("one");
    expect(String(await framed.swap(lengthPrefixed({ lengthBytes: 1 })).receive())).toBe("hi");
    expect(await framed.readExactly(0)).toHaveLength(0);
    expect(String(await framed.readExactly(3))).toBe("abc");
    expect(await collect(framed.swap(lines()))).toEqual(["two"]);
  });

  test.each(["", "ab"])("readExactly(3) fails when the input is just %j", async (input) => {
    await expect(new Framed(source(input), lines()).readExactly(3)).rejects.toMatchObject({
      code: "TRUNCATED",
    });
  });

  test("readExactly fails after the end has been reported", async () => {
    const framed = new Framed(source(), lines());
    await framed.receive();
    await expect(framed.readExactly(1)).rejects.toMatchObject({ code: "TRUNCATED" });
  });

  test.each([-1, 1.5, Number.NaN])("readExactly refuses a count of %d", async (count) => {
    await expect(new Framed(source(), lines()).readExactly(count)).rejects.toThrow(RangeError);
  });
});

describe("release", () => {
  test("hands back a paused socket with no listener of ours and no byte lost", async () => {
    const [near, far] = await socketPair();
    const listeners = () => near.eventNames().map((name) => [name, near.listenerCount(name)]);
    const before = listeners();
    const framed = new Framed(near, lines());
    far.write("hello\nearly ");
    await framed.receive();
    const { stream, unread } = framed.release();
    expect(listeners()).toEqual(before);
    await once(far.end("late"), "finish");
    await turn();
    expect(stream.readableFlowing).toBe(false);
    const rest = [unread];
    await once(stream.on("data", (bytes) => rest.push(bytes)).resume(), "end");
    expect(rest.join("")).toBe("early late");
  });

  test("rejects a waiting receive, returns its part of a frame, and refuses further use", async () => {
    const stream = manualSource();
    const framed = new Framed(stream, lines());
    const waiting = framed.receive();
    stream.push("half");
    await turn();
    expect(String(framed.release().unread)).toBe("half");
    expect(stream.isPaused()).toBe(true);
    await expect(waiting).rejects.toMatchObject({ code: "CLOSED" });
    await expect(framed.receive()).rejects.toMatchObject({ code: "CLOSED" });
  });
});
