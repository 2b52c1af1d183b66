import { NONCE_BYTES } from "../../crypto/sodium.js";

/** The nonces of at least this many recent hellos are remembered, and of at most twice as many. */
export const NONCES_PER_HALF = 32_768;

/** Remembers the hellos that a server has answered, by their nonces. */
export class ReplayCache {
  #newer = new Set<string>();
  #older = new Set<string>();

  has(m1: Buffer): boolean {
    const nonce = nonceOf(m1);
    return this.#newer.has(nonce) || this.#older.has(nonce);
  }

  add(m1: Buffer): void {
    if (this.#newer.size >= NONCES_PER_HALF) [this.#older, this.#newer] = [this.#newer, new Set()];
    this.#newer.add(nonceOf(m1));
  }

  /** The nonces, joined, oldest first: at most 1.5 MiB. */
  export(): Buffer {
    return Buffer.from([...this.#older, ...this.#newer].join(""), "latin1");
  }

  import(nonces: Buffer): void {
    for (let at = 0; at + NONCE_BYTES <= nonces.length; at += NONCE_BYTES) this.add(nonces.subarray(at));
  }
}

const nonceOf = (m1: Buffer): string => m1.toString("latin1", 0, NONCE_BYTES);
