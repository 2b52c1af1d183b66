import sodium from "libsodium-wrappers";
import { leavingNoCopy } from "./heap.js";
import { asBuffer, KEY_BYTES, randomBytes } from "./sodium.js";

/** An X25519 key pair: an identity, an invitation, or one that lasts for a single handshake. */
export interface KeyPair {
  publicKey: Buffer;
  privateKey: Buffer;
}

export function generateKeyPair(): KeyPair {
  return keyPairOf(leavingNoCopy(() => randomBytes(KEY_BYTES)));
}

export function keyPairOf(privateKey: Buffer): KeyPair {
  return { privateKey, publicKey: asBuffer(leavingNoCopy(() => sodium.crypto_scalarmult_base(privateKey))) };
}

/** X25519, or `undefined` if the result is all zeros: the public key has a low order, and anyone knows that result. */
export function dh(privateKey: Uint8Array, publicKey: Uint8Array): Buffer | undefined {
  try {
    return asBuffer(leavingNoCopy(() => sodium.crypto_scalarmult(privateKey, publicKey)));
  } catch {
    return undefined;
  }
}

/** False for a point of low order, with which every handshake would fail. */
export function isUsablePublicKey(publicKey: Uint8Array): boolean {
  return dh(Buffer.alloc(KEY_BYTES, 1), publicKey) !== undefined;
}
