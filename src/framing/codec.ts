import type { ReadBuffer } from "./read-buffer.js";

/** Turns bytes into frames. It never sees a stream. */
export interface Decoder<Frame> {
  /** The most bytes that may wait for `decode` to make a frame of them. Default: 1 MiB. */
  readonly maxBufferedBytes?: number;
  /**
   * Takes one frame from the buffer, returns `undefined` for "not yet", or throws. It may consume bytes
   * without yielding a frame, and is then called again on the rest.
   */
  decode(buffer: ReadBuffer): Frame | undefined;
  /**
   * Called once when the input has ended and `decode` has no more frames, even if the buffer is empty.
   * It may make a last frame, or throw. Bytes that it leaves behind are an error.
   */
  decodeEnd?(buffer: ReadBuffer): Frame | undefined;
}

/** A decoder together with the way back from frames to bytes. */
export interface Codec<Incoming, Outgoing = Incoming> extends Decoder<Incoming> {
  /** The bytes of one frame. Throwing refuses that frame alone. */
  encode(frame: Outgoing): Uint8Array;
}
