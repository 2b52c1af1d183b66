import {
  CHUNK_OVERHEAD,
  type Cipher,
  type Opener,
  type Sealer,
  STREAM_HEADER_BYTES,
  Tag,
} from "../../crypto/cipher.js";
import { wipe } from "../../crypto/sodium.js";
import type { Decoder } from "../../framing/codec.js";
import { fixedSize } from "../../framing/fixed-size.js";
import { FrameReader } from "../../framing/frame-reader.js";
import type { Origin } from "../endpoint.js";
import { asError, LinkError } from "../errors.js";
import { Pool } from "../memory/pool.js";

export const REKEY_BYTES = 1024 ** 3;
/** Chunks are sealed straight into a slab, and a slab leaves in one write. */
const SLAB_BYTES = 272 * 1024;
const slabs = new Pool(SLAB_BYTES);

/** The byte stream beneath a link. */
export interface Wire {
  /** Returns true if it is finished with the bytes. Otherwise they belong to the wire until it calls `done`. */
  write(bytes: Buffer, done: () => void): boolean;
  /** Closes once what was written has left, or a short deadline has passed. */
  end(): void;
  destroy(): void;
  /** Stops reading. What has been read already may still arrive. */
  pause(): void;
  resume(): void;
}

export interface LinkHandler {
  /** An authentic chunk. Its plaintext is overwritten by the next one. */
  onChunk?(plain: Buffer, final: boolean): void;
  /** A read has been worked through. */
  onRead?(): void;
  onWritable?(): void;
  /** Handling the input threw. Without this, the link closes. */
  onFault?(error: Error): void;
  onClose(cause: Error): void;
}

/** The owner of a link that is only relayed. */
export interface RawHandler {
  /** The bytes are good only until this returns. */
  onBytes(bytes: Buffer): void;
  onClose(cause: Error): void;
}

export interface WireMeter {
  wireSent: number;
  wireReceived: number;
}

/** The secretstream keys of a link, from one side's point of view. */
export interface StreamKeys {
  send: Buffer;
  receive: Buffer;
}

/** One connection between the two sides: frames of the handshake first, then sealed chunks of one size. */
export class Link {
  /** Whoever owns the link now: a handshake, and then a session. */
  handler: LinkHandler = { onClose: () => {} };
  meter: WireMeter = { wireSent: 0, wireReceived: 0 };
  /** Where the peer is, for logs and the PROXY header. The protocol does not look at it. */
  origin: Origin | undefined;

  readonly #wire: Wire;
  readonly #reader = new FrameReader();
  #decoder: Decoder<unknown> | undefined;
  #onFrame: (frame: never) => void = () => {};
  #closed = false;
  /** "holding" is paused, with input that waits. */
  #input: "flowing" | "paused" | "holding" = "flowing";

  #sealer: Sealer | undefined;
  #opener: Opener | undefined;
  #receiveKey: Buffer | undefined;
  #sealedSize = 0;
  #sinceRekey = 0;
  #slab: Buffer | undefined;
  #slabLength = 0;
  #writes = 0;

  constructor(wire: Wire) {
    this.#wire = wire;
  }

  get closed(): boolean {
    return this.#closed;
  }

  /** Whether the wire has taken all that was flushed. */
  get writable(): boolean {
    return this.#writes === 0 && !this.#closed;
  }

  /** Whether another chunk can be sealed before a flush. */
  get hasRoom(): boolean {
    return this.#slabLength + this.#sealedSize <= SLAB_BYTES;
  }

  /** Moves what the handshake cost to a session's meter, which counts from here on. */
  chargeTo(meter: WireMeter): void {
    meter.wireSent += this.meter.wireSent;
    meter.wireReceived += this.meter.wireReceived;
    this.meter = meter;
  }

  /** Takes bytes from the wire, which may reuse them afterwards. It never throws. */
  receive(bytes: Buffer): void {
    if (this.#decoder === undefined) return;
    this.meter.wireReceived += bytes.length;
    try {
      this.#reader.push(bytes);
      while (this.#decoder !== undefined && this.#input === "flowing") {
        const frame = this.#reader.next(this.#decoder);
        if (frame === undefined) break;
        this.#onFrame(frame as never);
      }
      this.#reader.keep();
      if (this.#input !== "flowing") this.#input = "holding";
      else if (!this.#closed) this.handler.onRead?.();
    } catch (error) {
      this.ignoreInput();
      if (this.handler.onFault) this.handler.onFault(asError(error));
      else this.close(asError(error));
    }
  }

  /** Swaps the codec. A frame is good only until `onFrame` returns. */
  expect<Frame>(decoder: Decoder<Frame>, onFrame: (frame: Frame) => void): void {
    this.#decoder = decoder;
    this.#onFrame = onFrame;
  }

  /** Discards buffered and future input, until the next `expect`. */
  ignoreInput(): void {
    this.#decoder = undefined;
    this.#reader.takeUnread();
  }

  /** Stops reading. The little that the wire has read already is kept unopened, and is lost if the link closes. */
  pause(): void {
    if (this.#input === "flowing") this.#input = "paused";
    this.#wire.pause();
  }

  resume(): void {
    const holding = this.#input === "holding";
    this.#input = "flowing";
    // A read counts as a sign of life, so none is reported unless bytes did come.
    if (holding) this.receive(Buffer.alloc(0));
    if (!this.#closed) this.#wire.resume();
  }

  /** Ends the framing: from here on, the link is a plain stream of bytes each way. */
  unwrap({ onBytes, onClose }: RawHandler): Wire {
    const relayed = new LinkError("closed", "the relay ended");
    this.handler = { onClose };
    this.expect(
      { decode: (buffer) => (buffer.length > 0 ? buffer.take(buffer.length) : undefined) },
      onBytes,
    );
    return {
      write: (bytes, done) => {
        if (this.#closed) return true;
        // Until the meter shows an answer, a listener holds the link to a stranger's cap.
        this.meter.wireSent += bytes.length;
        return this.#wire.write(bytes, done);
      },
      end: () => this.finish(relayed),
      destroy: () => this.close(relayed),
      pause: () => this.#wire.pause(),
      resume: () => this.#wire.resume(),
    };
  }

  sendHello(hello: Buffer): void {
    this.#write(hello, undefined);
  }

  /** Starts both secretstreams, and takes over the keys. Our header leaves with the first flush. */
  secure(cipher: Cipher, keys: StreamKeys, chunkSize: number): void {
    this.#sealer = cipher.sealer(keys.send);
    wipe(keys.send);
    this.#receiveKey = keys.receive;
    this.#sealedSize = chunkSize + CHUNK_OVERHEAD;
    this.#slabLength = STREAM_HEADER_BYTES;

    this.expect(fixedSize(STREAM_HEADER_BYTES), (header) => {
      const opener = cipher.opener(keys.receive, header);
      const plain = Buffer.alloc(chunkSize);
      this.#opener = opener;
      wipe(keys.receive);
      this.expect(wholeChunks(this.#sealedSize), (run) => {
        for (let offset = 0; offset < run.length && this.#decoder !== undefined; offset += this.#sealedSize) {
          const tag = opener.open(run, offset, plain);
          if (tag === undefined) this.close(new LinkError("corrupt", "a chunk was damaged or forged"));
          else this.handler.onChunk?.(plain, tag === Tag.final);
        }
      });
    });
  }

  /** Seals one chunk. Check `hasRoom` first, and `flush` afterwards. */
  seal(plain: Buffer, final = false): void {
    if (this.#sealer === undefined) return;
    if (this.#slab === undefined) {
      this.#slab = slabs.take();
      if (this.#slabLength > 0) this.#slab.set(this.#sealer.header);
    }
    this.#sinceRekey = (this.#sinceRekey + plain.length) % REKEY_BYTES;
    const tag = final ? Tag.final : this.#sinceRekey === 0 ? Tag.rekey : Tag.message;
    const start = this.#slabLength;
    this.#slabLength += this.#sealedSize;
    this.#sealer.seal(plain, this.#slab, start, tag);
  }

  flush(): void {
    const slab = this.#slab;
    if (slab === undefined) return;
    const bytes = slab.subarray(0, this.#slabLength);
    this.#slab = undefined;
    this.#slabLength = 0;
    this.#write(bytes, slab);
  }

  /** Like `flush`, but a write that blocks pins about its own size, and not a whole slab. It costs a copy. */
  flushCompactly(): void {
    const slab = this.#slab;
    if (slab === undefined || this.#slabLength > SLAB_BYTES / 2) {
      this.flush();
      return;
    }
    const bytes = Buffer.from(slab.subarray(0, this.#slabLength));
    this.#slab = undefined;
    this.#slabLength = 0;
    slabs.give(slab);
    this.#write(bytes, undefined);
  }

  /** Ends the link at once. Buffered input is dropped. */
  close(cause: Error): void {
    if (!this.#release()) return;
    this.#wire.destroy();
    this.handler.onClose(cause);
  }

  /** Ends the link behind what has been flushed. */
  finish(cause: Error): void {
    if (!this.#release()) return;
    this.#wire.end();
    this.handler.onClose(cause);
  }

  #write(bytes: Buffer, slab: Buffer | undefined): void {
    if (this.#closed) return;
    this.meter.wireSent += bytes.length;
    const finished = this.#wire.write(bytes, () => {
      if (slab !== undefined) slabs.give(slab);
      this.#writes--;
      if (this.writable) this.handler.onWritable?.();
    });
    if (!finished) this.#writes++;
    else if (slab !== undefined) slabs.give(slab);
  }

  #release(): boolean {
    if (this.#closed) return false;
    this.#closed = true;
    this.ignoreInput();
    this.#sealer?.dispose();
    this.#opener?.dispose();
    this.#sealer = undefined;
    if (this.#receiveKey !== undefined) wipe(this.#receiveKey);
    return true;
  }
}

/** Yields as many whole chunks as have arrived in one frame, since a view for each chunk is costly. */
function wholeChunks(size: number): Decoder<Buffer> {
  let carried = 0;
  return {
    maxBufferedBytes: size,
    decode(buffer): Buffer | undefined {
      const { length } = buffer;
      // A chunk that began in an earlier read goes alone, so that nothing behind it has to be copied.
      const whole = carried > 0 ? size : length - (length % size);
      carried = length < size ? length : 0;
      return length < size ? undefined : buffer.take(whole);
    },
  };
}
