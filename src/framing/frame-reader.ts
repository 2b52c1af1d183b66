import type { Decoder } from "./codec.js";
import { FramingError } from "./errors.js";
import { DEFAULT_MAX_BYTES } from "./limits.js";
import { GatheringBuffer } from "./read-buffer.js";

/**
 * The reading half of the framing core, with no I/O and no promises: bytes in, whole frames out. `Framed`
 * drives it from a Node stream, and a link drives it from its socket. The decoder is an argument, so a swap
 * loses no buffered byte.
 */
export class FrameReader {
  readonly #buffer = new GatheringBuffer();

  push(bytes: Buffer): void {
    this.#buffer.append(bytes);
  }

  /** Call this before reusing memory that was given to `push`. Frames read from it go stale then. */
  keep(): void {
    this.#buffer.keep();
  }

  /** The next frame, or `undefined` if it needs more bytes. */
  next<Frame>(decoder: Decoder<Frame>): Frame | undefined {
    const buffer = this.#buffer;
    let before: number;
    do {
      before = buffer.length;
      const frame = decoder.decode(buffer);
      if (frame !== undefined) return frame;
    } while (buffer.length > 0 && buffer.length < before);

    const limit = decoder.maxBufferedBytes ?? DEFAULT_MAX_BYTES;
    if (buffer.length > limit) throw new FramingError("FRAME_TOO_LARGE", `no frame within ${limit} bytes`);
    return undefined;
  }

  /** At the end of the input, once `next` has no more: the last frame, if the decoder makes one. */
  finish<Frame>(decoder: Decoder<Frame>): Frame | undefined {
    const frame = decoder.decodeEnd?.(this.#buffer);
    const left = this.#buffer.length;
    if (left > 0) throw new FramingError("TRUNCATED", `the input ended ${left} bytes into a frame`);
    return frame;
  }

  /** Removes and returns the bytes that no frame has claimed. */
  takeUnread(): Buffer {
    return this.#buffer.take(this.#buffer.length);
  }
}
