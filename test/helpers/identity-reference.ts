import { createPrivateKey, createPublicKey, diffieHellman } from "node:crypto";
import sodium from "libsodium-wrappers";
import { H, int, KDF } from "./reference.js";

// The identity handshake, written from docs/protocol.md with none of the product's code. X25519 is Node's, and so
// not the product's either.

const join = (...parts) => Buffer.concat(parts.map((part) => Buffer.from(part)));
const der = (prefix, key) => ({ key: join(Buffer.from(prefix, "hex"), key), format: "der" });
const privateKey = (key) =>
  createPrivateKey({ ...der("302e020100300506032b656e04220420", key), type: "pkcs8" });

export const DH = (secret, point) =>
  diffieHellman({
    privateKey: privateKey(secret),
    publicKey: createPublicKey({ ...der("302a300506032b656e032100", point), type: "spki" }),
  });
export const publicKeyOf = (secret) => DH(secret, Buffer.concat([Buffer.of(9)], 32));

const Box = (key, nonce, plain) =>
  sodium.crypto_aead_xchacha20poly1305_ietf_encrypt(plain, null, null, nonce, key);

/** `ephemeralSecret` is `DH(e, S)`, and `staticSecret` is `DH(c, S)`: a test may get them in other ways. */
export function identityHello({ S, E, C, ephemeralSecret, staticSecret, nonce, sessionId, kemPublicKey }) {
  const gate = KDF(S, "gate");
  const veil = KDF(gate, "identity", join(E, ephemeralSecret));
  const K = KDF(veil, "link", join(C, staticSecret));
  const fields = Buffer.concat([int(4, 1), int(4, 0), int(4, 512), sessionId, kemPublicKey], 1264);
  const inner = join(E, Box(veil, nonce, C), Box(KDF(K, "client hello"), nonce, fields));
  return { gate, veil, K, m1: join(nonce, Box(gate, nonce, inner)) };
}

export const identityServerHello = (K, nonce, m1, ciphertext, F) =>
  join(
    nonce,
    Box(KDF(K, "server hello", H(m1)), nonce, Buffer.concat([join([0, 1], int(4, 0), ciphertext, F)], 1360)),
  );

export const enrolProof = (root, C, secret) => KDF(root, "enrol", join(C, secret));
