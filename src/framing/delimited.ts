import type { Codec } from "./codec.js";
import { FramingError } from "./errors.js";
import { checkCount, DEFAULT_MAX_BYTES } from "./limits.js";
import type { ReadBuffer } from "./read-buffer.js";

export interface DelimitedOptions {
  /** Any one of these bytes, or ASCII characters, ends a frame. The first is used for sending. */
  readonly delimiters: string | readonly number[] | Uint8Array;
  /** The largest frame, without its delimiter. Default: 1 MiB. */
  readonly maxBytes?: number;
  /** Drop a received frame that is too large and carry on, instead of failing. Default: false. */
  readonly skipTooLarge?: boolean;
  /** Make a last frame of bytes that the end of the input leaves with no delimiter. Default: false. */
  readonly allowUnterminated?: boolean;
}

interface Progress {
  /** This many buffered bytes hold no delimiter. Searching them again would cost quadratic time. */
  searched: number;
  skipping: boolean;
}

/** Frames that end at any one of a set of bytes. */
export function delimited(options: DelimitedOptions): Codec<Buffer, Uint8Array> {
  const { maxBytes = DEFAULT_MAX_BYTES, skipTooLarge = false, allowUnterminated = false } = options;
  checkCount("maxBytes", maxBytes, 0);
  const delimiters = toBytes(options.delimiters);
  const isDelimiter = new Uint8Array(256);
  for (const byte of delimiters) isDelimiter[byte] = 1;
  // Kept for each buffer, so that one codec can serve many streams.
  const progresses = new WeakMap<ReadBuffer, Progress>();

  /** The index of the next delimiter, or the length if there is none. */
  function search(bytes: Uint8Array, from: number): number {
    let index = from;
    while (index < bytes.length && !isDelimiter[bytes[index] as number]) index++;
    return index;
  }

  const tooLarge = (): FramingError =>
    new FramingError("FRAME_TOO_LARGE", `a frame is over ${maxBytes} bytes`);

  return {
    maxBufferedBytes: maxBytes,
    decode(buffer: ReadBuffer): Buffer | undefined {
      const progress = progresses.get(buffer) ?? { searched: 0, skipping: false };
      progresses.set(buffer, progress);
      const size = search(buffer.peek(), progress.searched);
      const complete = size < buffer.length;
      progress.searched = 0;
      if (progress.skipping || size > maxBytes) {
        if (!skipTooLarge) throw tooLarge();
        buffer.skip(complete ? size + 1 : size);
        progress.skipping = !complete;
        return undefined;
      }
      if (complete) return buffer.take(size + 1).subarray(0, size);
      progress.searched = size;
      return undefined;
    },
    decodeEnd(buffer: ReadBuffer): Buffer | undefined {
      if (allowUnterminated) return buffer.length > 0 ? buffer.take(buffer.length) : undefined;
      if (progresses.get(buffer)?.skipping) {
        throw new FramingError("TRUNCATED", "the input ended within a frame that was being skipped");
      }
      return undefined;
    },
    encode(frame: Uint8Array): Uint8Array {
      if (frame.length > maxBytes) throw tooLarge();
      if (search(frame, 0) < frame.length) {
        throw new FramingError("FRAME_INVALID", "a frame cannot hold its own delimiter");
      }
      return Buffer.concat([frame, delimiters.subarray(0, 1)]);
    },
  };
}

function toBytes(delimiters: DelimitedOptions["delimiters"]): Buffer {
  const text = typeof delimiters === "string";
  const bytes = [...(text ? Buffer.from(delimiters) : delimiters)];
  if (bytes.length === 0) throw new RangeError("delimiters must not be empty");
  return Buffer.from(bytes.map((byte) => checkCount("each delimiter", byte, 0, text ? 127 : 255)));
}
