import type { Codec } from "./codec.js";
import { FramingError } from "./errors.js";
import { checkCount } from "./limits.js";

/** Frames of exactly `size` bytes. */
export function fixedSize(size: number): Codec<Buffer, Uint8Array> {
  checkCount("size", size, 1);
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
