import { ProtocolError } from "./errors.js";

/** Counts and stream ids have 48 bits. Writing a larger one throws, which ends the session: none wraps. */
export const COUNT_BYTES = 6;

/** Reads the big-endian fields of a peer's message, in order. */
export class FieldReader {
  readonly #bytes: Buffer;
  #offset = 0;

  constructor(bytes: Buffer) {
    this.#bytes = bytes;
  }

  uint(size: number): number {
    return this.#bytes.readUIntBE(this.#advance(size), size);
  }

  /** A view, not a copy. */
  bytes(size: number): Buffer {
    return this.#bytes.subarray(this.#advance(size), this.#offset);
  }

  /** Bytes behind their length, which takes `size` bytes. */
  vector(size: number): Buffer {
    return this.bytes(this.uint(size));
  }

  get empty(): boolean {
    return this.#offset === this.#bytes.length;
  }

  rest(): Buffer {
    return this.bytes(this.#bytes.length - this.#offset);
  }

  #advance(size: number): number {
    const start = this.#offset;
    if (start + size > this.#bytes.length) throw new ProtocolError("a message ends before its last field");
    this.#offset += size;
    return start;
  }
}

export function uint(size: number, value: number): Buffer {
  const bytes = Buffer.alloc(size);
  bytes.writeUIntBE(value, 0, size);
  return bytes;
}

/** The fields, followed by zeros up to `size` bytes. */
export function padded(size: number, ...fields: Uint8Array[]): Buffer {
  return Buffer.concat(fields, size);
}
