import type { Readable } from "node:stream";
import type { Decoder } from "./codec.js";
import { closingError } from "./errors.js";
import { FrameReader } from "./frame-reader.js";

type Input =
  | { readonly state: "open" }
  /** The stream has ended, and frames may still be buffered. */
  | { readonly state: "ending" }
  | { readonly state: "ended" }
  /** The stream has failed. The whole frames that came before the failure are still delivered. */
  | { readonly state: "failing"; readonly error: unknown }
  | { readonly state: "failed"; readonly error: unknown };

/** Feeds a `FrameReader` from a stream, which flows only while a read is waiting. */
export class ReadHalf {
  readonly #stream: Readable;
  readonly #reader = new FrameReader();
  #input: Input = { state: "open" };
  /** Tries again to settle the one read that is waiting. */
  #retry: (() => void) | undefined;

  constructor(stream: Readable) {
    this.#stream = stream;
    stream.pause();
    stream.on("data", this.#onData).on("end", this.#onEnd);
    stream.on("error", this.#onError).on("close", this.#onClose);
    if (stream.readableEnded) this.#onEnd();
  }

  get waiting(): boolean {
    return this.#retry !== undefined;
  }

  read<Frame>(decoder: Decoder<Frame>): Promise<Frame | undefined> {
    if (this.waiting) return Promise.reject(new Error("a read is already waiting: await it first"));
    // A stream may have been destroyed before it was wrapped, or may never emit "close".
    if (this.#stream.destroyed) this.#onClose();
    return new Promise((resolve, reject) => {
      this.#retry = () => {
        try {
          const frame = this.#decode(decoder);
          if (frame === undefined && this.#input.state === "open") return;
          resolve(frame);
        } catch (error) {
          this.#input = { state: "failed", error };
          reject(error);
        }
        this.#retry = undefined;
      };
      this.#retry();
      if (this.waiting) this.#stream.resume();
    });
  }

  /** Lets go of the stream, and returns the bytes that were taken from it and not framed. */
  release(error: Error): Buffer {
    this.#stream.pause();
    this.#stream.off("data", this.#onData).off("end", this.#onEnd);
    this.#stream.off("error", this.#onError).off("close", this.#onClose);
    this.#input = { state: "failed", error };
    this.#retry?.();
    return this.#reader.takeUnread();
  }

  #decode<Frame>(decoder: Decoder<Frame>): Frame | undefined {
    const input = this.#input;
    if (input.state === "failed") throw input.error;
    if (input.state === "ended") return undefined;
    const frame = this.#reader.next(decoder);
    if (frame !== undefined || input.state === "open") return frame;
    if (input.state === "failing") throw input.error;
    this.#input = { state: "ended" };
    return this.#reader.finish(decoder);
  }

  #stop(input: Input): void {
    if (this.#input.state === "open") this.#input = input;
    this.#retry?.();
  }

  readonly #onData = (piece: unknown): void => {
    if (piece instanceof Uint8Array) {
      this.#reader.push(Buffer.from(piece.buffer, piece.byteOffset, piece.length));
      this.#retry?.();
    } else {
      this.#onError(new TypeError("the stream must yield bytes, not strings or objects"));
    }
    if (!this.waiting) this.#stream.pause();
  };

  readonly #onEnd = (): void => this.#stop({ state: "ending" });

  readonly #onError = (error: unknown): void => this.#stop({ state: "failing", error });

  readonly #onClose = (): void =>
    this.#onError(closingError(this.#stream.errored, "the stream closed before its end"));
}
