import type { ReadBuffer } from "../framing/read-buffer.js";
import { type Header, MAX_HEAD_BYTES, malformed, oversized } from "./http-replies.js";

// Reads the heads of HTTP/1 messages as loosely as curl does. Node's parser refuses what small devices send,
// and any method that it has not heard of. What is read here is written out afresh, never passed on as it came.

const CR = 0x0d;
const LF = 0x0a;
const MAX_FIELDS = 1024;

export const TOKEN: RegExp = /^[\w!#$%&'*+.^`|~-]+$/;
const CONTROLS = /[^\t -~\x80-\xff]/g;
const NAMES_A_LENGTH = /(content-length|transfer-encoding)[ \t]*:/i;
const TIDY_FIELD = /^[\w-]+:[\t -~\x80-\xff]*$/;

export interface RequestHead {
  method: string;
  url: string;
  version: "1.0" | "1.1";
  fields: Header[];
}

export interface ResponseHead {
  status: number;
  phrase: string;
  version: "1.0" | "1.1";
  fields: Header[];
}

/** Finds the head at the start of a buffer. It remembers how far it has looked, so each byte is seen once. */
export class HeadScanner {
  #scanned = 0;

  /** The head as Latin-1, up to and with its empty line. It stays in the buffer. */
  find(buffer: ReadBuffer): string | undefined {
    const bytes = buffer.peek(Math.min(buffer.length, MAX_HEAD_BYTES));
    for (let at = bytes.indexOf(LF, this.#scanned); at !== -1; at = bytes.indexOf(LF, at + 1)) {
      if (bytes[bytes[at - 1] === CR ? at - 2 : at - 1] !== LF) continue;
      this.#scanned = 0;
      return bytes.toString("latin1", 0, at + 1);
    }
    this.#scanned = bytes.length;
    if (bytes.length < MAX_HEAD_BYTES) return undefined;
    throw oversized();
  }

  take(buffer: ReadBuffer): string | undefined {
    const head = this.find(buffer);
    buffer.skip(head?.length ?? 0);
    return head;
  }
}

export function parseRequest(head: string): RequestHead {
  const [first = "", ...lines] = splitLines(head);
  const [, method = "", url = "", version] = /^([^ ]+) +([^ ]+) +HTTP\/(1\.[01]) *$/.exec(first) ?? [];
  if (!TOKEN.test(method)) throw malformed();
  // A proxy in front of this one may have read an untidy length in another way (RFC 9112, section 11.2).
  if (lines.some((line) => !TIDY_FIELD.test(line) && NAMES_A_LENGTH.test(blankControls(line))))
    throw malformed();
  return { method, url, version: version as "1.0" | "1.1", fields: parseFields(lines) };
}

export function parseResponse(head: string): ResponseHead {
  const [first = "", ...lines] = splitLines(head);
  const [, version, status, phrase = ""] =
    /^HTTP\/(\d(?:\.\d)?)[ \t]+([1-9]\d\d)(?!\d)(.*)/i.exec(blankControls(first)) ?? [];
  if (status === undefined) throw malformed();
  const fields = parseFields(lines);
  return { status: Number(status), phrase: trim(phrase), version: version === "1.1" ? "1.1" : "1.0", fields };
}

/** The trailers of a chunked body, which stand behind the last chunk's size as fields do behind a first line. */
export function parseTrailers(section: string): Header[] {
  return parseFields(splitLines(section).slice(1));
}

/** The values of all fields with this name, which is given in lower case. */
export function valuesOf(fields: Header[], name: string): string[] {
  return fields.filter((field) => field[0].toLowerCase() === name).map(([, value]) => value);
}

/** The same for a field that is a list with commas: its members, in lower case. */
export function membersOf(fields: Header[], name: string): string[] {
  return valuesOf(fields, name).flatMap((value) => value.toLowerCase().split(",").map(trim));
}

/** A folded line stays one with the line that it continues. */
function splitLines(head: string): string[] {
  const lines = head.replace(/^\r?\n/, "").split(/\r?\n(?![ \t])/, MAX_FIELDS + 4);
  if (lines.length === MAX_FIELDS + 4) throw oversized();
  return lines;
}

/** A line that cannot be made into a field is left out. */
function parseFields(lines: string[]): Header[] {
  return lines.flatMap((untidy): Header[] => {
    const line = blankControls(untidy.replace(/\r?\n[ \t]+/g, " "));
    const colon = line.indexOf(":");
    const name = trim(line.slice(0, Math.max(colon, 0)));
    return TOKEN.test(name) ? [[name, trim(line.slice(colon + 1))]] : [];
  });
}

function blankControls(text: string): string {
  return text.replace(CONTROLS, " ");
}

/** Unlike the string's own method, this keeps byte 0xa0, which may end a character in UTF-8. */
function trim(text: string): string {
  return /[^ \t](.*[^ \t])?/.exec(text)?.[0] ?? "";
}
