import { createCipheriv, createHash } from "node:crypto";

/** Numbers that depend only on the seed. */
export function seeded(seed) {
  let state = Math.imul(seed + 1, 0x9e3779b1);
  const next = () => {
    state = (state + 0x6d2b79f5) | 0;
    let mixed = Math.imul(state ^ (state >>> 15), state | 1);
    mixed ^= mixed + Math.imul(mixed ^ (mixed >>> 7), mixed | 61);
    return ((mixed ^ (mixed >>> 14)) >>> 0) / 2 ** 32;
  };
  const int = (min, max) => min + Math.floor(next() * (max - min + 1));
  return { next, int, chance: (odds) => next() < odds, pick: (items) => items[int(0, items.length - 1)] };
}

/** A function that gives the next bytes of an endless sequence that depends only on the seed. */
export function byteSource(seed) {
  const cipher = createCipheriv(
    "aes-256-ctr",
    createHash("sha256").update(String(seed)).digest(),
    Buffer.alloc(16),
  );
  return (count) => cipher.update(Buffer.alloc(count));
}

export const bytesOf = (seed, count) => byteSource(seed)(count);
export const sha256 = (bytes) => createHash("sha256").update(bytes).digest("hex");
