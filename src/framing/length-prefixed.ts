import type { Codec } from "./codec.js";
import { FramingError } from "./errors.js";
import { checkCount, DEFAULT_MAX_BYTES } from "./limits.js";
import type { ReadBuffer } from "./read-buffer.js";

export interface LengthPrefixedOptions {
  /** The size of the prefix, which counts the bytes after it. Default: 4. */
  readonly lengthBytes?: 1 | 2 | 4;
  /** Default: false. */
  readonly littleEndian?: boolean;
  /** The largest frame, without its prefix. Default: 1 MiB, or as much as the prefix can count. */
  readonly maxBytes?: number;
}

/** Frames that follow their length as an unsigned integer. */
export function lengthPrefixed(options: LengthPrefixedOptions = {}): Codec<Buffer, Uint8Array> {
  const { lengthBytes = 4, littleEndian = false } = options;
  if (![1, 2, 4].includes(lengthBytes)) throw new RangeError("lengthBytes must be 1, 2 or 4");
  const countable = 256 ** lengthBytes - 1;
  const { maxBytes = Math.min(DEFAULT_MAX_BYTES, countable) } = options;
  checkCount("maxBytes", maxBytes, 0, countable);

  function checkSize(size: number): void {
    if (size > maxBytes) throw new FramingError("FRAME_TOO_LARGE", `a frame is over ${maxBytes} bytes`);
  }

  return {
    maxBufferedBytes: lengthBytes + maxBytes,
    decode(buffer: ReadBuffer): Buffer | undefined {
      if (buffer.length < lengthBytes) return undefined;
      const prefix = buffer.peek(lengthBytes);
      const size = littleEndian ? prefix.readUIntLE(0, lengthBytes) : prefix.readUIntBE(0, lengthBytes);
      checkSize(size);
      if (buffer.length < lengthBytes + size) return undefined;
      buffer.skip(lengthBytes);
      return buffer.take(size);
    },
    encode(frame: Uint8Array): Uint8Array {
      checkSize(frame.length);
      const prefix = Buffer.alloc(lengthBytes);
      if (littleEndian) prefix.writeUIntLE(frame.length, 0, lengthBytes);
      else prefix.writeUIntBE(frame.length, 0, lengthBytes);
      return Buffer.concat([prefix, frame]);
    },
  };
}
