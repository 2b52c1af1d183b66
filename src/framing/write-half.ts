import type { Writable } from "node:stream";
import { closingError, FramingError } from "./errors.js";

// Each queued write costs far more memory than a tiny frame's bytes, so frames are counted too.
const HIGH_WATER_FRAMES = 1024;
const MAX_QUEUED_FRAMES = 65_536;

/** A promise that many callers share, and the means to settle it. */
class Wait {
  resolve!: () => void;
  reject!: (error: unknown) => void;
  readonly promise = new Promise<void>((resolve, reject) => {
    this.resolve = resolve;
    this.reject = reject;
  });
}

/** Writes encoded frames to a stream, and bounds how many of them the stream has yet to take. */
export class WriteHalf {
  readonly #stream: Writable;
  readonly #highWaterMark: number;
  readonly #maxQueuedBytes: number;
  #queuedBytes = 0;
  #queuedFrames = 0;
  #failure: { readonly error: unknown } | undefined;
  #room: Wait | undefined;
  #finish: Wait | undefined;

  constructor(stream: Writable, highWaterMark: number, maxQueuedBytes: number) {
    this.#stream = stream;
    this.#highWaterMark = highWaterMark;
    this.#maxQueuedBytes = maxQueuedBytes;
    stream.on("finish", this.#onFinish).on("error", this.#fail).on("close", this.#onClose);
  }

  /** Queues the bytes at once. If the caller should now wait, returns what to wait for. */
  write(bytes: Uint8Array): Promise<void> | undefined {
    this.#checkOpen();
    if (this.#stream.writableEnded) throw new FramingError("CLOSED", "cannot send after the end");
    const size = bytes.length;
    this.#checkRoom(size);
    this.#stream.write(bytes, (error) => this.#onWritten(size, error));
    this.#queuedBytes += size;
    this.#queuedFrames += 1;
    if (!this.#aboveMark) return undefined;
    this.#room ??= new Wait();
    return this.#room.promise;
  }

  end(): Promise<void> | undefined {
    if (this.#stream.writableFinished) return undefined;
    this.#checkOpen();
    this.#finish ??= new Wait();
    if (!this.#stream.writableEnded) this.#stream.end();
    return this.#finish.promise;
  }

  release(error: Error): void {
    this.#stream.off("finish", this.#onFinish).off("error", this.#fail).off("close", this.#onClose);
    this.#fail(error);
  }

  get #aboveMark(): boolean {
    return this.#queuedBytes > this.#highWaterMark || this.#queuedFrames > HIGH_WATER_FRAMES;
  }

  #checkOpen(): void {
    if (this.#stream.destroyed) this.#onClose();
    if (this.#failure) throw this.#failure.error;
  }

  #checkRoom(size: number): void {
    // A caller that awaits each send is never above the mark here, so it is never refused.
    if (!this.#aboveMark) return;
    if (this.#queuedBytes + size <= this.#maxQueuedBytes && this.#queuedFrames < MAX_QUEUED_FRAMES) return;
    const queued = `${this.#queuedFrames} frames of ${this.#queuedBytes} bytes in all`;
    const error = new FramingError("WRITE_BUFFER_FULL", `${queued} are still unwritten: await each send`);
    // It sticks, or the peer would get later frames with a silent gap before them.
    this.#failure = { error };
    throw error;
  }

  #onWritten(size: number, error: Error | null | undefined): void {
    this.#queuedBytes -= size;
    this.#queuedFrames -= 1;
    // A destroyed socket reports the write that it abandoned as a success.
    if (this.#stream.destroyed) this.#onClose();
    else if (error) this.#fail(error);
    else if (!this.#aboveMark) {
      this.#room?.resolve();
      this.#room = undefined;
    }
  }

  readonly #onFinish = (): void => this.#finish?.resolve();

  readonly #onClose = (): void => this.#fail(closingError(this.#stream.errored, "the stream is closed"));

  readonly #fail = (error: unknown): void => {
    this.#failure ??= { error };
    this.#room?.reject(error);
    this.#finish?.reject(error);
  };
}
