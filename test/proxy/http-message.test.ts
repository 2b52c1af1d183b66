import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { GatheringBuffer } from "../../src/framing/read-buffer.js";
import { HeadScanner, parseRequest, parseResponse } from "../../src/proxy/http-head.js";
import { endToEnd, forwardRequest, forwardResponse } from "../../src/proxy/http-message.js";
import { encodeHead } from "../../src/proxy/http-replies.js";
import { ProxyRefusal } from "../../src/proxy/request.js";
import { damaged, readSizes } from "../helpers/fuzzed-input.js";

const PUT = "PUT http://a.test/ HTTP/1.1\r\n";
const OK = "HTTP/1.1 200 OK\r\n";
const CHUNKED = "Transfer-Encoding: chunked\r\n";

const READERS = {
  request: (text) => forwardRequest(parseRequest(text)),
  response(text) {
    const { line, fields, body } = forwardResponse(parseResponse(text), { method: "GET", version: "1.0" });
    return { head: encodeHead(line, fields), body };
  },
};

/** What a message that arrives in reads of these sizes becomes. A response's body comes out bare. */
function pass(kind, wire, sizes = [wire.length]) {
  const [bytes, input, scanner] = [Buffer.from(wire, "latin1"), new GatheringBuffer(), new HeadScanner()];
  const pieces = [];
  let message;
  for (let at = 0, reads = 0; at < bytes.length; reads++) {
    const read = bytes.subarray(at, at + sizes[reads % sizes.length]);
    at += read.length;
    input.append(read);
    const text = message ? undefined : scanner.take(input);
    if (text) message = READERS[kind](text);
    pieces.push(...(message?.body.read(input) ?? []));
  }
  const [head, body] = [message?.head.toString("latin1"), Buffer.concat(pieces).toString("latin1")];
  return { head, body, complete: message?.body.complete, left: input.length };
}

describe("a response", () => {
  test.each([
    ["bare line feeds", "HTTP/1.0 200 OK\nA: b\n\nhello", "A: b\r\n"],
    [
      "a space before a colon",
      `${OK}A : b\r\nContent-Length : 5\r\n\r\nhello`,
      "A: b\r\nContent-Length: 5\r\n",
    ],
    ["a line that is no field", `${OK}Cache Control: no\r\nwords\r\nA:b\r\n\r\nhello`, "A: b\r\n"],
    ["a folded line", `${OK}A: b\r\n\t c\r\n\r\nhello`, "A: b c\r\n"],
    ["control characters", `${OK}A: b\rB:\0c\r\n\r\nhello`, "A: b B: c\r\n"],
    [
      "one length thrice",
      `${OK}Content-Length: 5, 05\r\nContent-Length: 5\r\n\r\nhello`,
      "Content-Length: 5\r\n",
    ],
    ["the identity coding", `${OK}Transfer-Encoding: identity\r\n\r\nhello`, ""],
    ["untidy chunks", `${OK}${CHUNKED}\r\n02  \r\nhe\n3;a=b\nllo\r\n0\n\n`, ""],
  ])("with %s is passed on tidy", (_what, wire, fields) => {
    expect(pass("response", wire)).toMatchObject({ head: `${OK}${fields}\r\n`, body: "hello", left: 0 });
  });
});

describe.each([
  ["request", PUT],
  ["response", OK],
])("a %s", (kind, line) => {
  test.each([
    "Content-Length: 1\r\nContent-Length: 2\r\n\r\n",
    "Content-Length: 1, 2\r\n\r\n",
    "Content-Length: +1\r\n\r\n",
    "Content-Length: 1 1\r\n\r\n",
    "Content-Length:\r\n\r\n",
    "Content-Length: 9007199254740993\r\n\r\n",
    `Content-Length: 1\r\n${CHUNKED}\r\n`,
    `${CHUNKED}${CHUNKED}\r\n`,
    "Transfer-Encoding: chunked, gzip\r\n\r\n",
    `${CHUNKED}\r\n0x1\r\n`,
    `${CHUNKED}\r\n1 1\r\n`,
    `${CHUNKED}\r\n10000000000000001\r\n`,
    `${CHUNKED}\r\n1\r\nab\r\n`,
  ])("whose length is unclear is refused: %j", (rest) => {
    expect(() => pass(kind, line + rest)).toThrow(ProxyRefusal);
  });

  test.each([
    ["fields", "a:\r\n".repeat(1025)],
    ["a chunk's size", `${CHUNKED}\r\n1;${"a".repeat(5000)}`],
    ["trailers", `${CHUNKED}\r\n0\r\nA: ${"a".repeat(66_000)}`],
  ])("has a bound on %s", (_what, rest) => {
    expect(() => pass(kind, `${line}${rest}\r\n`)).toThrow(ProxyRefusal);
  });

  test("that is damaged is refused, or has one tidy head and one end however it is split", () => {
    const rests = [
      "A: b\r\n c\r\nContent-Length: 2\r\n\r\nhi",
      `${CHUNKED}\r\n2;a\r\nhi\r\n0\r\nA: b\r\n\r\n`,
    ];
    const outcome = (wire, sizes) => {
      try {
        const { body, ...rest } = pass(kind, wire, sizes);
        // A request's chunks follow the reads.
        return kind === "response" ? { body, ...rest } : rest;
      } catch (error) {
        expect(error).toBeInstanceOf(ProxyRefusal);
        return {};
      }
    };
    fc.assert(
      fc.property(damaged(fc.constantFrom(...rests.map((rest) => line + rest))), readSizes, (wire, sizes) => {
        const whole = outcome(wire);
        expect(outcome(wire, sizes)).toEqual(whole);
        if (whole.head) expect(whole.head).toMatch(/^[ -\xff\t]+\r\n([!-9;-~]+: [ -\xff\t]*\r\n)*\r\n$/);
      }),
      { seed: 9112, numRuns: process.env.SOAK ? 50_000 : 500 },
    );
  });
});

test.each([
  `${PUT}Content-Length : 1\r\n\r\n`,
  `${PUT}Content-Length:\r\n 1\r\n\r\n`,
  `${PUT}A: b\r\n Content-Length: 1\r\n\r\n`,
  `${PUT}A: b\rContent-Length: 1\r\n\r\n`,
  `${PUT}Transfer-Encoding\x0b: chunked\r\n\r\n`,
  `${PUT}Transfer-Encoding: identity\r\n\r\n`,
  `${PUT}${CHUNKED}\r\n1;a\nb\r\n`,
  `${PUT}${CHUNKED}\r\n1\r\na\n`,
  `${PUT}${CHUNKED}\r\n0\r\nA: b\n\nGET http://b.test/ HTTP/1.1\r\n\r\n`,
  `${PUT}Transfer-Encoding: , chunked\r\n\r\n`,
  `${PUT}Transfer-Encoding: identity, chunked\r\n\r\n`,
  `PUT http://a.test/ HTTP/1.0\r\n${CHUNKED}\r\n`,
])(
  "a request that a proxy in front, or the target, could have read with another length is refused: %j",
  (wire) => {
    expect(() => pass("request", wire)).toThrow(ProxyRefusal);
  },
);

test("a control character in a URL's host does not reach the Host header", () => {
  expect(() => pass("request", "GET http://a.test\0/ HTTP/1.1\r\n\r\n")).toThrow(ProxyRefusal);
});

test("status 204 loses a length, by which an application could take the next response for its body", () => {
  const line = "HTTP/1.1 204 No Content\r\n";
  expect(pass("response", `${line}Content-Length: 5\r\n\r\n`).head).toBe(`${line}\r\n`);
});

test("tiny chunks that arrive together leave as one", () => {
  const { body } = pass("request", `${PUT}${CHUNKED}\r\n${"1\r\na\r\n".repeat(256)}0\r\n\r\n`);
  expect(body).toBe(`100\r\n${"a".repeat(256)}\r\n0\r\n\r\n`);
});

// A pattern that tried again from each space would need hours for this.
test("a head is read in one pass, however it is spaced", () => {
  const gap = " ".repeat(1_000_000);
  const { fields } = parseRequest(
    `${PUT}Connection: x${gap}y , A,\tb${gap}\r\na: 1\r\n${gap}1\r\nB: 2\r\nc: 3\r\n\r\n`,
  );
  expect(endToEnd(fields)).toEqual([["c", "3"]]);
});
