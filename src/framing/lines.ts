import { isUtf8 } from "node:buffer";
import type { Codec } from "./codec.js";
import { type DelimitedOptions, delimited } from "./delimited.js";
import { FramingError } from "./errors.js";

const CR = 0x0d;

export interface LinesOptions extends Omit<DelimitedOptions, "delimiters"> {
  /** End sent lines with CR LF instead of LF. Both are always accepted. Default: false. */
  readonly crlf?: boolean;
}

/** Lines of UTF-8 text. A CR before the LF is dropped, but counts towards `maxBytes`. */
export function lines(options: LinesOptions = {}): Codec<string> {
  const { crlf = false } = options;
  const bytes = delimited({ ...options, delimiters: "\n" });
  return {
    maxBufferedBytes: bytes.maxBufferedBytes,
    decode: (buffer) => toText(bytes.decode(buffer)),
    decodeEnd: (buffer) => toText(bytes.decodeEnd?.(buffer)),
    encode(line: string): Uint8Array {
      // The receiver would take that CR for part of the line ending, and so get a different line.
      if (!crlf && line.endsWith("\r")) throw new FramingError("FRAME_INVALID", "a line cannot end in CR");
      return bytes.encode(Buffer.from(crlf ? `${line}\r` : line));
    },
  };
}

function toText(line: Buffer | undefined): string | undefined {
  if (line === undefined) return undefined;
  if (!isUtf8(line)) throw new FramingError("FRAME_INVALID", "a line is not valid UTF-8");
  return line.toString("utf8", 0, line.at(-1) === CR ? line.length - 1 : line.length);
}
