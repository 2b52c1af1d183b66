export const STREAM_HEADER_BYTES = 24;
export const CHUNK_OVERHEAD = 17;
export const STATE_BYTES = 52;

/** The secretstream tags. */
export const Tag = { message: 0, rekey: 2, final: 3 } as const;

/** The sending end of a secretstream. */
export interface Sealer {
  readonly header: Uint8Array;
  /** Writes the sealed chunk, which is `CHUNK_OVERHEAD` bytes longer than `plain`, to `wire` at `offset`. */
  seal(plain: Uint8Array, wire: Uint8Array, offset: number, tag: number): void;
  /** Wipes and frees the state. Call it once. */
  dispose(): void;
}

/** The receiving end of a secretstream. */
export interface Opener {
  /** Fills `plain` and returns the tag, or returns `undefined` if the chunk at `offset` is not authentic. */
  open(wire: Uint8Array, offset: number, plain: Uint8Array): number | undefined;
  /** Wipes and frees the state. Call it once. */
  dispose(): void;
}

/** A back end that seals and opens chunks. All back ends make the same bytes. */
export interface Cipher {
  readonly name: "native" | "wasm";
  sealer(key: Uint8Array): Sealer;
  opener(key: Uint8Array, header: Uint8Array): Opener;
}
