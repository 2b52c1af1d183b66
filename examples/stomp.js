// STOMP 1.2 as a codec that is built from two stock codecs. A frame is { command, headers, body }.
import { delimited, lines } from "sealed-tunnel/framing";

/** Send this in place of a frame to show that you are alive. */
export const HEARTBEAT = Symbol("heartbeat");

export class StompError extends Error {
  name = "StompError";
}

const MAX_HEADERS = 128;
const MAX_LINE_BYTES = 8192;
const ESCAPES = { "\r": "\\r", "\n": "\\n", ":": "\\c", "\\": "\\\\" };
const UNESCAPES = Object.fromEntries(Object.entries(ESCAPES).map(([plain, escaped]) => [escaped, plain]));
// The greeting has no escapes, because it comes before the two sides have agreed on a version.
const GREETINGS = new Set(["CONNECT", "CONNECTED"]);

/** The codec holds the frame that it is reading, so make one for each connection. */
export function stomp({ maxBodyBytes = 1024 * 1024, onHeartbeat = () => {} } = {}) {
  const line = lines({ maxBytes: MAX_LINE_BYTES });
  const untilNul = delimited({ delimiters: [0], maxBytes: maxBodyBytes });
  let state = "command";
  let command;
  let pairs;
  let headers;

  function readLine(text) {
    if (state === "command" && text === "") {
      onHeartbeat();
    } else if (state === "command") {
      [state, command, pairs] = ["headers", text, []];
    } else if (text === "") {
      // Of a repeated header, the first counts.
      [state, headers] = ["body", Object.fromEntries(pairs.reverse())];
    } else {
      const colon = text.indexOf(":");
      if (colon < 1) fail("a header needs a name and a colon");
      if (pairs.length === MAX_HEADERS) fail("too many headers");
      pairs.push([text.slice(0, colon), text.slice(colon + 1)].map((part) => fromWire(command, part)));
    }
  }

  function readBody(buffer) {
    const announced = headers["content-length"];
    if (announced === undefined) return untilNul.decode(buffer);
    const size = Number(announced);
    if (!/^\d+$/.test(announced) || size > maxBodyBytes) fail("content-length is invalid or too large");
    if (buffer.length <= size) return undefined;
    const bytes = buffer.take(size + 1);
    return bytes[size] === 0 ? bytes.subarray(0, size) : fail("the body does not end in NUL");
  }

  return {
    maxBufferedBytes: Math.max(maxBodyBytes, MAX_LINE_BYTES),
    decode(buffer) {
      if (state !== "body") {
        const text = line.decode(buffer);
        if (text !== undefined) readLine(text);
        return undefined;
      }
      const body = readBody(buffer);
      if (body === undefined) return undefined;
      state = "command";
      return { command, headers, body };
    },
    decodeEnd: () => (state === "command" ? undefined : fail("the input ended within a frame")),
    encode(frame) {
      if (frame === HEARTBEAT) return line.encode("");
      const body = Buffer.from(frame.body ?? "");
      if (body.length > maxBodyBytes) fail("the body is too large");
      const all = Object.entries(frame.headers ?? {}).filter(([name]) => name !== "content-length");
      if (body.length > 0) all.push(["content-length", body.length]);
      if (all.length > MAX_HEADERS) fail("too many headers");
      const texts = all.map((pair) => pair.map((part) => toWire(frame.command, String(part))).join(":"));
      return Buffer.concat([...[frame.command, ...texts, ""].map(line.encode), body, Buffer.of(0)]);
    },
  };
}

function toWire(command, text) {
  return GREETINGS.has(command) ? text : text.replace(/[\r\n:\\]/g, (plain) => ESCAPES[plain]);
}

function fromWire(command, text) {
  if (GREETINGS.has(command)) return text;
  return text.replace(/\\.?/gs, (escaped) => UNESCAPES[escaped] ?? fail("a header has an unknown escape"));
}

function fail(message) {
  throw new StompError(message);
}
