import type { ReadBuffer } from "../framing/read-buffer.js";
import { HeadScanner, membersOf, parseTrailers, type RequestHead, type ResponseHead } from "./http-head.js";
import { badRequest, encodeHead, type Header } from "./http-replies.js";

// Where a message's body ends (RFC 9112, section 6.3). Whatever could be read in two ways is refused.

const MAX_SIZE_LINE_BYTES = 4096;
const CHUNK_LINES = {
  size: /^[ \t]*0*([\da-f]{1,12})[ \t]*(;.*)?\r?\n$/i,
  data_end: /^\r?\n$/,
};
/** A proxy in front of this one may not take a bare LF for a line's end, so a request must keep to CRLF. */
const UNTIDY_LINES = /^[ \t]|(?<!\r)\n|[^\t\r\n -~\x80-\xff]|\r(?!\n)/;
/** These go on to the target, which might take any other list for no coding at all. */
const REQUEST_CODINGS = /^((gzip|deflate|compress),)*chunked$/;

/** A count of bytes, chunks, or all that comes before the connection's clean end. */
export type Framing = number | "chunked" | "until_close";

export function requestFraming({ fields, version }: RequestHead): Framing {
  const [length, codings] = [statedLength(fields), membersOf(fields, "transfer-encoding")];
  if (codings.length === 0) return length ?? 0;
  if (length !== undefined || version === "1.0" || !REQUEST_CODINGS.test(codings.join())) throw ambiguous();
  return "chunked";
}

/** For a response that has a body. No coding but chunks was asked for, so no other is taken. */
export function responseFraming({ fields }: ResponseHead): Framing {
  const length = statedLength(fields);
  const codings = membersOf(fields, "transfer-encoding").filter((name) => name && name !== "identity");
  if (codings.length === 0) return length ?? "until_close";
  if (length !== undefined || codings.join() !== "chunked") throw ambiguous();
  return "chunked";
}

/** The Content-Length, which may be said more than once if it is the same each time. */
export function statedLength(fields: Header[]): number | undefined {
  const lengths = membersOf(fields, "content-length").map((text) => (/^\d+$/.test(text) ? Number(text) : -1));
  const isSound = (length: number): boolean => length >= 0 && Number.isSafeInteger(length);
  if (!lengths.every((length) => isSound(length) && length === lengths[0])) throw ambiguous();
  return lengths[0];
}

/** Takes a body out of its framing, and gives it in chunks of its own making, or bare. */
export class BodyRelay {
  readonly #kind: "request" | "response";
  readonly #framing: Framing;
  /** Says which trailers to pass on. Missing if the body goes out bare. */
  readonly #filterTrailers: ((trailers: Header[]) => Header[]) | undefined;
  readonly #scanner = new HeadScanner();
  #state: "size" | "data" | "data_end" | "trailers" | "complete";
  #left: number;
  #trailers: Header[] = [];

  constructor(
    kind: "request" | "response",
    framing: Framing,
    chunkedWith?: (trailers: Header[]) => Header[],
  ) {
    this.#kind = kind;
    this.#framing = framing;
    this.#filterTrailers = chunkedWith;
    this.#state = framing === "chunked" ? "size" : framing === 0 ? "complete" : "data";
    this.#left = typeof framing === "number" ? framing : Number.POSITIVE_INFINITY;
  }

  get complete(): boolean {
    return this.#state === "complete";
  }

  /** Takes what has arrived of the body, and returns the bytes to send on. Tiny chunks are merged. */
  read(input: ReadBuffer): Buffer[] {
    const data: Buffer[] = [];
    while (!this.complete && input.length > 0 && this.#step(input, data));
    return this.#encode(data);
  }

  /** The input has ended cleanly. Returns the last bytes to send on, or nothing if the body was cut short. */
  end(): Buffer[] | undefined {
    if (this.#framing !== "until_close") return undefined;
    this.#state = "complete";
    return this.#encode([]);
  }

  /** False if it needs more input. */
  #step(input: ReadBuffer, data: Buffer[]): boolean {
    if (this.#state === "data") {
      const piece = input.take(Math.min(this.#left, input.length));
      data.push(piece);
      this.#left -= piece.length;
      if (this.#left === 0) this.#state = this.#framing === "chunked" ? "data_end" : "complete";
      return true;
    }
    if (this.#state === "trailers") {
      const section = this.#scanner.take(input);
      if (section === undefined) return false;
      this.#trailers = parseTrailers(this.#checked(section));
      this.#state = "complete";
      return true;
    }
    const bytes = input.peek(Math.min(input.length, MAX_SIZE_LINE_BYTES));
    const line = bytes.toString("latin1", 0, bytes.indexOf(0x0a) + 1);
    if (line === "" && bytes.length < MAX_SIZE_LINE_BYTES) return false;
    const match = CHUNK_LINES[this.#state === "size" ? "size" : "data_end"].exec(this.#checked(line));
    if (match === null) throw ambiguous();
    this.#left = Number.parseInt(match[1] ?? "0", 16);
    this.#state = this.#state === "data_end" ? "size" : this.#left > 0 ? "data" : "trailers";
    // The last chunk's line stays, as the first line of the section that holds the trailers.
    if (this.#state !== "trailers") input.skip(line.length);
    return true;
  }

  #checked(lines: string): string {
    if (this.#kind === "request" && UNTIDY_LINES.test(lines)) throw ambiguous();
    return lines;
  }

  #encode(data: Buffer[]): Buffer[] {
    if (this.#filterTrailers === undefined) return data;
    const size = data.reduce((sum, { length }) => sum + length, 0);
    const chunk = size > 0 ? [Buffer.from(`${size.toString(16)}\r\n`), ...data, Buffer.from("\r\n")] : [];
    return this.complete ? [...chunk, encodeHead("0", this.#filterTrailers(this.#trailers))] : chunk;
  }
}

function ambiguous(): Error {
  return badRequest(400, "The length of the message is malformed, or can be read in two ways.");
}
