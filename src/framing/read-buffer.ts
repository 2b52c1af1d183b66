const EMPTY: Buffer = Buffer.alloc(0);
const MIN_STORE_BYTES = 8192;

/** The bytes that have arrived and are not yet part of a frame, as a codec sees them. */
export interface ReadBuffer {
  readonly length: number;
  /** A view of the first `count` bytes (default: all), which stay in the buffer. */
  peek(count?: number): Buffer;
  /** Removes the first `count` bytes and returns them. They are never overwritten. */
  take(count: number): Buffer;
  /** Removes the first `count` bytes. */
  skip(count: number): void;
}

/**
 * A read buffer of at most two pieces, however the input was cut. A frame that lies within one read is a
 * view of that read. Only a frame that spans reads is gathered, into a store that doubles as it grows and
 * is only ever appended to: the cost is linear, and a frame that was handed out stays as it was.
 */
export class GatheringBuffer implements ReadBuffer {
  /** The oldest bytes are `#head[#start..#end]`. */
  #head: Buffer = EMPTY;
  #start = 0;
  #end = 0;
  /** The latest read, for as long as older bytes stand before it. */
  #next: Buffer = EMPTY;
  #store: Buffer = EMPTY;
  #stored = 0;

  get length(): number {
    return this.#end - this.#start + this.#next.length;
  }

  append(bytes: Buffer): void {
    if (this.#next.length > 0) this.#gather(this.#next.length);
    this.#next = bytes;
    this.#advance();
  }

  /** Copies what is left of the appended bytes, so that their owner may reuse them. */
  keep(): void {
    if (this.length > 0) this.#gather(this.#next.length);
  }

  peek(count: number = this.length): Buffer {
    this.#check(count);
    const missing = count - (this.#end - this.#start);
    if (missing > 0) this.#gather(missing);
    return this.#head.subarray(this.#start, this.#start + count);
  }

  take(count: number): Buffer {
    const bytes = this.peek(count);
    this.#start += count;
    this.#advance();
    return bytes;
  }

  skip(count: number): void {
    this.#check(count);
    const fromHead = Math.min(count, this.#end - this.#start);
    this.#start += fromHead;
    if (count > fromHead) this.#next = this.#next.subarray(count - fromHead);
    this.#advance();
  }

  #check(count: number): void {
    if (!Number.isInteger(count) || count < 0 || count > this.length) {
      throw new RangeError(`cannot read ${count} of ${this.length} buffered bytes`);
    }
  }

  #advance(): void {
    if (this.#start < this.#end) return;
    this.#head = this.#next;
    this.#start = 0;
    this.#end = this.#next.length;
    this.#next = EMPTY;
  }

  /** Makes the head the tail of the store, and moves `count` bytes of the latest read behind it. */
  #gather(count: number): void {
    const held = this.#end - this.#start;
    const inStore = this.#head === this.#store;
    const fits = this.#stored + (inStore ? 0 : held) + count <= this.#store.length;
    if (!fits) {
      this.#store = Buffer.alloc(Math.max(MIN_STORE_BYTES, 2 * (held + count)));
      this.#stored = 0;
    }
    if (!fits || !inStore) {
      this.#head.copy(this.#store, this.#stored, this.#start, this.#end);
      this.#head = this.#store;
      this.#start = this.#stored;
      this.#stored += held;
    }
    this.#stored += this.#next.copy(this.#store, this.#stored, 0, count);
    this.#end = this.#stored;
    this.#next = count === this.#next.length ? EMPTY : this.#next.subarray(count);
  }
}
