export const STREAM_HEADER_BYTES = 24;
export const CHUNK_OVERHEAD = 17;
export const STATE_BYTES = 52;

/** The secretstream tags. */
export const Tag = { message: 0, rekey: 2, final: 3 } as const;

/** The sending end of a secretstream. */
export interface Sealer {
  readonly header: Uint8Array;
  /** Fills `sealed`, which is `CHUNK_OVERHEAD` bytes longer than `plain`. */
  seal(plain: Uint8Array, sealed: Uint8Array, tag: number): void;
  /** Wipes and frees the state. Call it once. */
  dispose(): void;
}

/** The receiving end of a secretstream. */
export interface Opener {
  /** Fills `plain` and returns the tag, or returns `undefined` if the chunk is not authentic. */
  open(sealed: Uint8Array, plain: Uint8Array): number | undefined;
  /** Wipes and frees the state. Call it once. */
  dispose(): void;
}

/** A back end that seals and opens chunks. All back ends make the same bytes. */
export interface Cipher {
  readonly name: "native" | "wasm";
  sealer(key: Uint8Array): Sealer;
  opener(key: Uint8Array, header: Uint8Array): Opener;
}
