/// <reference lib="es2024.arraybuffer" />
import { Pool } from "./pool.js";

export const BLOCK_BYTES = 16 * 1024;
/** This many blocks at a time come from the allocator, which is the quickest. A burst gets the rest from arenas. */
const EVERYDAY_BLOCKS = 512;
const ARENA_BLOCKS = 64;

/** A resizable buffer is mapped on its own, so shrinking it gives its pages back to the system. */
interface Arena {
  memory: ArrayBuffer;
  free: Buffer[];
  /** Its blocks that are in use. */
  taken: number;
  /** None has been in use since the last trim. */
  idle: boolean;
}

/**
 * The blocks that queues are made of. An allocator keeps what a burst took, since a few small things always lie
 * among it. One that is taken may hold old bytes: its user must write all that it exposes.
 */
export class Blocks {
  readonly #everyday = new Pool(BLOCK_BYTES);
  readonly #arenas = new Map<ArrayBufferLike, Arena>();
  readonly #withRoom = new Set<Arena>();
  #taken = 0;
  #takenFromArenas = 0;

  /** The bytes that arenas have. */
  get mapped(): number {
    return this.#arenas.size * ARENA_BLOCKS * BLOCK_BYTES;
  }

  take(): Buffer {
    const arena = this.#taken++ - this.#takenFromArenas < EVERYDAY_BLOCKS ? undefined : this.#arenaWithRoom();
    if (arena === undefined) return this.#everyday.take();
    this.#takenFromArenas++;
    arena.taken++;
    arena.idle = false;
    if (arena.free.length === 1) this.#withRoom.delete(arena);
    return arena.free.pop() as Buffer;
  }

  give(block: Buffer): void {
    const arena = this.abandon(block);
    if (arena === undefined) this.#everyday.give(block);
    else if (arena.free.push(block) === 1) this.#withRoom.add(arena);
  }

  /** For a block that a socket may still be writing from. It is never used again. */
  abandon(block: Buffer): Arena | undefined {
    const arena = this.#takenFromArenas > 0 ? this.#arenas.get(block.buffer) : undefined;
    this.#taken--;
    if (arena === undefined) return undefined;
    this.#takenFromArenas--;
    arena.taken--;
    return arena;
  }

  /** Call it every few seconds. By the second call, a socket that was reset has long let go of its blocks. */
  trim(): void {
    for (const arena of this.#arenas.values()) {
      if (arena.idle) {
        this.#arenas.delete(arena.memory);
        this.#withRoom.delete(arena);
        arena.memory.resize(0);
      }
      arena.idle = arena.taken === 0;
    }
  }

  /** Abandoned blocks leave holes, so no arena is added while half of what is mapped is unused. */
  #arenaWithRoom(): Arena | undefined {
    for (const arena of this.#withRoom) return arena;
    if (this.#arenas.size * ARENA_BLOCKS > 2 * this.#taken) return undefined;
    const size = ARENA_BLOCKS * BLOCK_BYTES;
    const memory = new ArrayBuffer(size, { maxByteLength: size });
    const free = Array.from({ length: ARENA_BLOCKS }, (_, index) =>
      Buffer.from(memory, index * BLOCK_BYTES, BLOCK_BYTES),
    );
    const arena = { memory, free, taken: 0, idle: false };
    this.#arenas.set(memory, arena);
    this.#withRoom.add(arena);
    return arena;
  }
}

export const blocks: Blocks = new Blocks();
