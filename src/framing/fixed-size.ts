import type { Codec } from "./codec.js";
import { FramingError } from "./errors.js";

/** Frames of exactly `size` bytes. */
export function fixedSize(size: number): Codec<Buffer, Uint8Array> {
  if (!Number.isSafeInteger(size) || size < 1) throw new RangeError("size must be a positive integer");
  return {
    maxBufferedBytes: size,
    decode: (buffer) => (buffer.length >= size ? buffer.take(size) : undefined),
    encode(frame: Uint8Array): Uint8Array {
      if (frame.length === size) return frame;
      const code = frame.length > size ? "FRAME_TOO_LARGE" : "FRAME_INVALID";
      throw new FramingError(code, `a frame must be ${size} bytes, not ${frame.length}`);
    },
  };
}
