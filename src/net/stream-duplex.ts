import { Duplex } from "node:stream";
import type { Reason } from "../protocol/streams/reasons.js";
import type { Stream } from "../protocol/streams/stream.js";
import { errorFor } from "./explain.js";

/** How long a stream that was ended and then let go waits for the far side's end, in milliseconds. */
const LINGER_TIMEOUT = 60_000;
/** A write is copied to the stream this much at a time, as room comes. The rest stays in the caller's buffer. */
const PIECE_BYTES = 16 * 1024;

type Callback = (error?: Error | null) => void;

/**
 * A stream as a Node `Duplex`. It can be used before it has its stream. Its user's code always runs in a
 * tick of its own, so that an exception there cannot unwind through the session.
 */
export class StreamDuplex extends Duplex {
  #stream: Stream | undefined;
  /** The write or end that waits for the stream, or for room in it. */
  #waiting: { retry(): void; callback: Callback } | undefined;
  #delivered: (() => void) | undefined;
  #idleTimer: NodeJS.Timeout | undefined;

  constructor() {
    // With no read-ahead, bytes count as delivered only once they are read, so a reset does not overtake them.
    super({ readableHighWaterMark: 0, writableHighWaterMark: 256 * 1024 });
  }

  bind(stream: Stream): this {
    this.#stream = stream;
    stream.attach({
      deliver: (views, done) => {
        process.nextTick(() => this.#deliver(views, done));
        return false;
      },
      end: () => process.nextTick(() => this.push(null)),
      reset: (reason) => this.fail(reason),
      resume: () => process.nextTick(() => this.#proceed()),
    });
    if (this.#waiting) process.nextTick(() => this.#proceed());
    return this.connect();
  }

  fail(reason: Reason): void {
    process.nextTick(() => this.destroy(errorFor(reason)));
  }

  // The methods of a socket that HTTP agents and database drivers call.

  connect(): this {
    if (this.#stream) process.nextTick(() => this.destroyed || this.emit("connect"));
    return this;
  }

  setTimeout(ms: number, onTimeout?: () => void): this {
    clearTimeout(this.#idleTimer);
    this.#idleTimer = ms > 0 ? setTimeout(() => this.emit("timeout"), ms).unref() : undefined;
    if (onTimeout === undefined) return this;
    return ms > 0 ? this.once("timeout", onTimeout) : this.off("timeout", onTimeout);
  }

  setNoDelay(): this {
    return this;
  }

  setKeepAlive(): this {
    return this;
  }

  ref(): this {
    return this;
  }

  unref(): this {
    return this;
  }

  override _read(): void {
    const delivered = this.#delivered;
    this.#delivered = undefined;
    delivered?.();
  }

  override _write(bytes: Buffer, encoding: BufferEncoding, callback: Callback): void {
    this.#idleTimer?.refresh();
    const stream = this.#stream;
    let taken = 0;
    let room = stream !== undefined;
    for (; stream && room && taken < bytes.length; taken += PIECE_BYTES) {
      room = stream.write(bytes.subarray(taken, taken + PIECE_BYTES));
    }
    // A stream that has failed drops what it is given. The write fails with it, once its last bytes have been read.
    if (room && stream?.failure === undefined) callback();
    else this.#waiting = { retry: () => this._write(bytes.subarray(taken), encoding, callback), callback };
  }

  override _final(callback: Callback): void {
    if (this.#stream === undefined) {
      this.#waiting = { retry: () => this._final(callback), callback };
      return;
    }
    this.#stream.end();
    callback();
  }

  override _destroy(error: Error | null, callback: Callback): void {
    const stream = this.#stream;
    this.setTimeout(0);
    if (this.#waiting) process.nextTick(this.#waiting.callback, error ?? errorFor("reset"));
    this.#waiting = undefined;
    if (stream === undefined || error || !this.writableFinished || this.#delivered) {
      stream?.reset();
      callback(error);
    } else if (this.readableEnded) {
      // A `close` without an error means that the peer has acknowledged every byte.
      stream.whenClosed(() => callback(stream.failure && errorFor(stream.failure.reason)));
    } else {
      // Like a socket that is closed: what was written still goes out, and more input is a reset.
      const timer = setTimeout(() => stream.reset(), LINGER_TIMEOUT);
      stream.whenClosed(() => clearTimeout(timer));
      callback();
    }
  }

  #deliver(views: Buffer[], done: () => void): void {
    if (this.destroyed) {
      this.#stream?.reset();
      return;
    }
    this.#idleTimer?.refresh();
    this.#delivered = done;
    if (this.push(Buffer.concat(views))) this._read();
  }

  #proceed(): void {
    const waiting = this.#waiting;
    this.#waiting = undefined;
    waiting?.retry();
  }
}
