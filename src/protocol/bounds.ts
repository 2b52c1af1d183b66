// What the wire allows. This file imports nothing, so that options can be checked without loading libsodium.

export const MIN_CHUNK_SIZE = 512;
export const MAX_CHUNK_SIZE = 65_536;
export const MAX_COVER_RATE = 10_000;
export const MAX_LANES = 16;

export function isChunkSize(size: number): boolean {
  return size >= MIN_CHUNK_SIZE && size <= MAX_CHUNK_SIZE && Number.isInteger(Math.log2(size));
}
