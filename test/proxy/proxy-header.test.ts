import { describe, expect, test } from "vitest";
import { MissingPreamble, ProtocolError } from "../../src/protocol/errors.js";
import { encodeProxyHeader, proxyHeaderDecoder } from "../../src/proxy/proxy-header.js";
import { decodeSplit } from "../helpers/decode.js";
import { concat } from "../helpers/proxy.js";

const v2 = (digits) => Buffer.from(`0d0a0d0a000d0a515549540a${digits.replaceAll(" ", "")}`, "hex");
const origin = (source, destination) => ({
  source: { host: source, port: 1000 },
  destination: { host: destination, port: 443 },
});
const V4 = origin("192.0.2.1", "192.0.2.2");
const V6 = origin("2001:db8::1", "::1");
const V4_BODY = "c0000201 c0000202 03e8 01bb";
const V6_BODY = `20010db8${"00".repeat(11)}01 ${"00".repeat(15)}01 03e8 01bb`;

test.each([
  ["IPv4", V4, `21 11 000c ${V4_BODY}`],
  ["IPv6", V6, `21 21 0024 ${V6_BODY}`],
  [
    "mixed families, as IPv6",
    origin("192.0.2.1", "::1"),
    `21 21 0024 ${"00".repeat(10)}ffffc0000201 ${"00".repeat(15)}01 03e8 01bb`,
  ],
  ["no origin", undefined, "21 00 0000"],
  ["an origin that is not an address", origin("", "::1"), "21 00 0000"],
])("a version 2 header is written for %s", (_what, sent, digits) => {
  expect(encodeProxyHeader(sent)).toEqual(v2(digits));
});

describe.each([
  ["whole", undefined],
  ["byte by byte", [1]],
])("a header that arrives %s", (_how, sizes) => {
  test.each([
    ["version 1, IPv4", "PROXY TCP4 192.0.2.1 192.0.2.2 1000 443\r\n", V4],
    ["version 1, IPv6", "PROXY TCP6 2001:DB8:0::1 ::1 1000 443\r\n", V6],
    ["version 1, IPv4-mapped", "PROXY TCP6 ::ffff:192.0.2.1 ::ffff:192.0.2.2 1000 443\r\n", V4],
    ["version 1, unknown", "PROXY UNKNOWN anything\r\n", null],
    ["version 2, IPv4", v2(`21 11 000c ${V4_BODY}`), V4],
    ["version 2, IPv6", v2(`21 21 0024 ${V6_BODY}`), V6],
    ["version 2, with extensions", v2(`21 11 0010 ${V4_BODY} 04 0001 00`), V4],
    ["version 2, a health check", v2(`20 11 000c ${V4_BODY}`), null],
    ["version 2, a Unix socket", v2(`21 31 00d8 ${"00".repeat(216)}`), null],
  ])("is read, and no byte more: %s", (_what, header, expected) => {
    expect(decodeSplit(proxyHeaderDecoder, concat(header, "rest"), sizes)).toEqual({
      frames: [expected],
      unread: Buffer.from("rest"),
    });
  });

  test.each([
    ["another protocol", "GET / HTTP/1.1\r\n"],
    ["a missing field", "PROXY TCP4 192.0.2.1 192.0.2.2 1000\r\n"],
    ["a name", "PROXY TCP4 a.test 192.0.2.2 1000 443\r\n"],
    ["an address of the other family", "PROXY TCP4 ::1 ::1 1000 443\r\n"],
    ["a port that is too large", "PROXY TCP4 192.0.2.1 192.0.2.2 65536 443\r\n"],
    ["a line that is too long", `PROXY UNKNOWN ${"x".repeat(92)}\r\n`],
    ["version 3", v2("31 11 0000")],
    ["an unknown command", v2("22 11 0000")],
    ["an unknown family", v2("21 41 0000")],
    ["too short a body", v2("21 11 0004 c0000201")],
    ["too long a body", v2("21 11 ffff")],
  ])("is refused for %s", (what, header) => {
    const { error } = decodeSplit(proxyHeaderDecoder, concat(header), sizes);
    expect(error).toBeInstanceOf(ProtocolError);
    expect(error instanceof MissingPreamble).toBe(what === "another protocol");
  });
});
