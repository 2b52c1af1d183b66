import { Framed } from "sealed-tunnel/framing";
import { describe, expect, test, vi } from "vitest";
import { HEARTBEAT, StompError, stomp } from "../../examples/stomp.js";
import { byteByByte, collect, source } from "../helpers/streams.js";

const frame = (command, headers, body = "") => ({ command, headers, body: Buffer.from(body) });

describe.each([
  ["whole", source],
  ["byte by byte", byteByByte],
])("STOMP that arrives %s", (_how, feed) => {
  const decode = (wire, options) => collect(new Framed(feed(wire), stomp(options)));

  test("has bodies that end at NUL, or after content-length bytes", async () => {
    expect(await decode("SEND\r\nto:a\r\n\r\nx\ny\0SEND\ncontent-length:3\n\na\0b\0ACK\n\n\0")).toEqual([
      frame("SEND", { to: "a" }, "x\ny"),
      frame("SEND", { "content-length": "3" }, "a\0b"),
      frame("ACK", {}),
    ]);
  });

  test("has its headers unescaped, except in the greeting, and the first of a name counts", async () => {
    expect(await decode("CONNECTED\nserver:a\\b:c\n\n\0MESSAGE\nk\\c:\\r\\n\\\\n\nk\\c:2\n\n\0")).toEqual([
      frame("CONNECTED", { server: "a\\b:c" }),
      frame("MESSAGE", { "k:": "\r\n\\n" }),
    ]);
  });

  test("has heartbeats that are reported and are not frames", async () => {
    const onHeartbeat = vi.fn();
    expect(await decode("\n\r\nACK\n\n\0\n", { onHeartbeat })).toEqual([frame("ACK", {})]);
    expect(onHeartbeat).toHaveBeenCalledTimes(3);
  });

  test.each([
    ["SEND\na:\\t\n\n\0", "unknown escape"],
    ["SEND\na:b\\\n\n\0", "unknown escape"],
    ["SEND\nabc\n\n\0", "a name and a colon"],
    ["SEND\ncontent-length:-1\n\n\0", "invalid or too large"],
    ["SEND\ncontent-length:9999999\n\n\0", "invalid or too large"],
    ["SEND\ncontent-length:1\n\nab\0", "does not end in NUL"],
    ["SEND\na:b\n", "ended within a frame"],
    [`SEND\n${"a:b\n".repeat(129)}`, "too many headers"],
  ])("is refused when malformed (case %#)", async (wire, reason) => {
    const error = await decode(wire).catch((error) => error);
    expect(error).toBeInstanceOf(StompError);
    expect(error.message).toContain(reason);
  });
});

test("a sent frame has escaped headers and its true length", () => {
  const sent = frame("SEND", { "a:b": "\n\\", "content-length": 99 }, "é\0");
  expect(String(stomp().encode(sent))).toBe("SEND\na\\cb:\\n\\\\\ncontent-length:3\n\né\0\0");
  expect(String(stomp().encode(HEARTBEAT))).toBe("\n");
});

test("a body that is too large, or a greeting with a line break in a header, is not sent", () => {
  expect(() => stomp({ maxBodyBytes: 1 }).encode(frame("SEND", {}, "ab"))).toThrow(StompError);
  expect(() => stomp().encode(frame("CONNECT", { login: "a\nb:c" }))).toThrow("delimiter");
});
