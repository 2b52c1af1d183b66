import type { Duplex, Readable, Writable } from "node:stream";
import type { Codec, Decoder } from "./codec.js";
import { FramingError } from "./errors.js";
import { checkCount } from "./limits.js";
import { ReadHalf } from "./read-half.js";
import { WriteHalf } from "./write-half.js";

const DEFAULT_HIGH_WATER_MARK = 64 * 1024;
const DEFAULT_MAX_QUEUED_BYTES = 16 * 1024 * 1024;

export interface FramedOptions {
  /** `send` waits while more than this many bytes are unwritten. Default: 64 KiB. */
  readonly highWaterMark?: number;
  /** Sends that nobody waits for fail once this many bytes are unwritten. Default: 16 MiB. */
  readonly maxQueuedBytes?: number;
}

/** Runs a codec over a Node stream. It never destroys the stream: that is left to the stream's owner. */
export class Framed<Incoming, Outgoing = Incoming, Stream extends Readable | Writable = Duplex>
  implements AsyncIterable<Incoming>
{
  readonly #stream: Stream;
  #codec: Codec<Incoming, Outgoing>;
  #readHalf: ReadHalf | undefined;
  #writeHalf: WriteHalf | undefined;

  constructor(stream: Stream, codec: Codec<Incoming, Outgoing>, options: FramedOptions = {}) {
    const { highWaterMark = DEFAULT_HIGH_WATER_MARK } = options;
    const { maxQueuedBytes = Math.max(highWaterMark, DEFAULT_MAX_QUEUED_BYTES) } = options;
    checkCount("highWaterMark", highWaterMark, 0);
    checkCount("maxQueuedBytes", maxQueuedBytes, 0);
    this.#stream = stream;
    this.#codec = codec;
    if ("read" in stream) this.#readHalf = new ReadHalf(stream);
    if ("write" in stream) {
      this.#writeHalf = new WriteHalf(stream, Math.min(highWaterMark, maxQueuedBytes), maxQueuedBytes);
    }
  }

  /** The next frame, or `undefined` after a clean end. Only one read may wait at a time. */
  async receive(): Promise<Incoming | undefined> {
    return this.#reading().read(this.#codec);
  }

  /** The next `count` bytes, whatever the codec. Check a count that came from the peer before passing it. */
  async readExactly(count: number): Promise<Buffer> {
    checkCount("count", count, 0);
    const truncated = (): never => {
      throw new FramingError("TRUNCATED", `the input ended before ${count} bytes had arrived`);
    };
    const decoder: Decoder<Buffer> = {
      maxBufferedBytes: count,
      decode: (buffer) => (buffer.length >= count ? buffer.take(count) : undefined),
      decodeEnd: truncated,
    };
    return (await this.#reading().read(decoder)) ?? truncated();
  }

  /** Leaving the loop early leaves the stream open and the remaining frames unread. */
  async *[Symbol.asyncIterator](): AsyncGenerator<Incoming, void, undefined> {
    for (let frame = await this.receive(); frame !== undefined; frame = await this.receive()) yield frame;
  }

  /** Queues the frame at once, and resolves when there is room for another. */
  async send(frame: Outgoing): Promise<void> {
    await this.#writing().write(this.#codec.encode(frame));
  }

  /** Ends the sending side, and resolves when all is written. Receiving goes on. */
  async end(): Promise<void> {
    await this.#writing().end();
  }

  /** Changes the codec for both directions, and returns this same object under its new type. */
  swap<NewIncoming, NewOutgoing>(
    codec: Codec<NewIncoming, NewOutgoing>,
  ): Framed<NewIncoming, NewOutgoing, Stream> {
    if (this.#readHalf?.waiting) throw new Error("cannot swap codecs while a read is waiting");
    const swapped = this as unknown as Framed<NewIncoming, NewOutgoing, Stream>;
    swapped.#codec = codec;
    return swapped;
  }

  /** Hands back the stream, paused, with the bytes that were read from it and not framed. */
  release(): { stream: Stream; unread: Buffer } {
    const error = new FramingError("CLOSED", "the stream was released");
    const unread = this.#readHalf?.release(error) ?? Buffer.alloc(0);
    this.#writeHalf?.release(error);
    this.#readHalf = undefined;
    this.#writeHalf = undefined;
    return { stream: this.#stream, unread };
  }

  #reading(): ReadHalf {
    if (this.#readHalf) return this.#readHalf;
    throw new FramingError("CLOSED", "the stream was released, or is not readable");
  }

  #writing(): WriteHalf {
    if (this.#writeHalf) return this.#writeHalf;
    throw new FramingError("CLOSED", "the stream was released, or is not writable");
  }
}
