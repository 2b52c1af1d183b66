import sodium from "libsodium-wrappers";
import { leavingNoCopy } from "./heap.js";

export const KEY_BYTES = 32;
export const NONCE_BYTES = 24;
export const TAG_BYTES = 16;
export const SEAL_OVERHEAD = NONCE_BYTES + TAG_BYTES;
export const KEM_PUBLIC_KEY_BYTES = 1216;
export const KEM_CIPHERTEXT_BYTES = 1120;

export interface KemKeyPair {
  publicKey: Uint8Array;
  privateKey: Uint8Array;
}

/** Nothing else in this folder may be called before this resolves. */
export function sodiumReady(): Promise<void> {
  return sodium.ready.catch((cause: Error) => {
    if (!/WebAssembly.*memory/i.test(cause.message)) throw cause;
    throw new Error("libsodium cannot reserve its address space (lift the limit: ulimit -v unlimited)", {
      cause,
    });
  });
}

export function randomBytes(count: number): Buffer {
  return asBuffer(sodium.randombytes_buf(count));
}

/** BLAKE2b-256 of the parts, joined. */
export function hash(...parts: Uint8Array[]): Buffer {
  return asBuffer(sodium.crypto_generichash(KEY_BYTES, Buffer.concat(parts), null));
}

/** BLAKE2b-256 keyed with `key`, over `"tunnel " ‖ label ‖ 0x00 ‖ data`. */
export function kdf(key: Uint8Array, label: string, ...data: Uint8Array[]): Buffer {
  const input = Buffer.concat([Buffer.from(`tunnel ${label}\0`), ...data]);
  const derived = asBuffer(leavingNoCopy(() => sodium.crypto_generichash(KEY_BYTES, input, key)));
  wipe(input);
  return derived;
}

/** XChaCha20-Poly1305 of the message. */
export function box(key: Uint8Array, nonce: Uint8Array, message: Uint8Array): Uint8Array {
  return leavingNoCopy(() =>
    sodium.crypto_aead_xchacha20poly1305_ietf_encrypt(message, null, null, nonce, key),
  );
}

/** The inverse of `box`, or `undefined` if the bytes were not boxed under this key and nonce. */
export function unbox(key: Uint8Array, nonce: Uint8Array, boxed: Uint8Array): Buffer | undefined {
  try {
    return asBuffer(
      leavingNoCopy(() => sodium.crypto_aead_xchacha20poly1305_ietf_decrypt(null, boxed, null, nonce, key)),
    );
  } catch {
    return undefined;
  }
}

/** A random nonce, followed by the `box` under it. */
export function seal(key: Uint8Array, message: Uint8Array): Buffer {
  const nonce = randomBytes(NONCE_BYTES);
  return Buffer.concat([nonce, box(key, nonce, message)]);
}

export function unseal(key: Uint8Array, sealed: Uint8Array): Buffer | undefined {
  return unbox(key, sealed.subarray(0, NONCE_BYTES), sealed.subarray(NONCE_BYTES));
}

export function kemKeyPair(): KemKeyPair {
  return leavingNoCopy(() => sodium.crypto_kem_xwing_keypair());
}

/** `undefined` if the public key is not valid. */
export function kemEncapsulate(
  publicKey: Uint8Array,
): { ciphertext: Uint8Array; sharedSecret: Uint8Array } | undefined {
  try {
    const result = leavingNoCopy(() => sodium.crypto_kem_xwing_enc(publicKey));
    // The secret stays on the wasm stack, out of our reach, until the same call puts a useless one there.
    sodium.crypto_kem_xwing_enc(publicKey);
    return result;
  } catch {
    return undefined;
  }
}

/** `undefined` if the ciphertext is not valid. */
export function kemDecapsulate(ciphertext: Uint8Array, privateKey: Uint8Array): Uint8Array | undefined {
  try {
    const secret = leavingNoCopy(() => sodium.crypto_kem_xwing_dec(ciphertext, privateKey));
    sodium.crypto_kem_xwing_dec(ciphertext, new Uint8Array(privateKey.length)); // As in `kemEncapsulate`.
    return secret;
  } catch {
    return undefined;
  }
}

/** Compares in constant time. Lengths are not secret. */
export function equalSecrets(a: Uint8Array, b: Uint8Array): boolean {
  return a.length === b.length && sodium.memcmp(a, b);
}

export function wipe(...secrets: Uint8Array[]): void {
  for (const secret of secrets) sodium.memzero(secret);
}

export function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}
