/** What each pool may keep for reuse. The rest goes to the garbage collector. */
const MAX_FREE_BYTES = 8 * 1024 * 1024;

/** Buffers of one size. One that is taken may hold old bytes: its user must write all that it exposes. */
export class Pool {
  readonly #size: number;
  readonly #free: Buffer[] = [];

  constructor(size: number) {
    this.#size = size;
  }

  take(): Buffer {
    return this.#free.pop() ?? Buffer.alloc(this.#size);
  }

  give(buffer: Buffer): void {
    if (this.#free.length * this.#size < MAX_FREE_BYTES) this.#free.push(buffer);
  }
}
