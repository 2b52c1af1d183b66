import { wasm, wipeAndFree } from "./heap.js";
import { KEY_BYTES, NONCE_BYTES } from "./sodium.js";

/**
 * The index of the first key under which `unseal` would open these bytes, or -1. It calls the same function as the
 * wrappers do, without their copies and their exception for each wrong key, which cost four times as much as it.
 */
export function findKey(keys: Uint8Array[], sealed: Uint8Array): number {
  const module = wasm();
  const size = KEY_BYTES + 2 * sealed.length;
  const key = module._malloc(size);
  const nonce = key + KEY_BYTES;
  const plain = nonce + sealed.length;
  const [box, boxLength] = [nonce + NONCE_BYTES, sealed.length - NONCE_BYTES];
  module.HEAPU8.set(sealed, nonce);
  try {
    return keys.findIndex((candidate) => {
      module.HEAPU8.set(candidate, key);
      // Each 64-bit length is two arguments.
      return (
        module._crypto_aead_xchacha20poly1305_ietf_decrypt(
          plain,
          0,
          0,
          box,
          boxLength,
          0,
          0,
          0,
          0,
          nonce,
          key,
        ) === 0
      );
    });
  } finally {
    wipeAndFree(key, size);
  }
}
