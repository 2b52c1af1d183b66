// The client's hello under an identity: the first message of Noise IK. The server is (s, S), the client (c, C),
// and (e, E) is fresh. All three layers use m1's one nonce, each under a key of its own.
//
//   gate = KDF(S, "gate", "")
//   veil = KDF(gate, "identity", E ‖ DH(e, S))
//   K    = KDF(veil, "link", C ‖ DH(c, S))
//   m1   = Seal(gate, E ‖ Box(veil, C) ‖ Box(KDF(K, "client hello", ""), fields))

import { dh, generateKeyPair, type KeyPair } from "../../crypto/identity.js";
import {
  box,
  KEY_BYTES,
  kdf,
  NONCE_BYTES,
  randomBytes,
  SEAL_OVERHEAD,
  TAG_BYTES,
  unbox,
  wipe,
} from "../../crypto/sodium.js";
import { FieldReader } from "../fields.js";
import {
  type ClientHello,
  clientHelloKey,
  decodeClientHello,
  encodeClientHello,
  HELLO_BYTES,
} from "./hello.js";

const VEILED_KEY_BYTES = KEY_BYTES + TAG_BYTES;
const FIELDS_BYTES = HELLO_BYTES - SEAL_OVERHEAD - KEY_BYTES - VEILED_KEY_BYTES - TAG_BYTES;

/** A member's or an invitation's key pair, and the public key of its server. */
export interface IdentityCredential {
  identity: KeyPair;
  serverKey: Buffer;
}

export function gateKey(serverKey: Uint8Array): Buffer {
  return kdf(serverKey, "gate");
}

/** Gives `m1` and this link's `K`, or `undefined` if the server's key has a low order. */
export function sealIdentityHello(
  { identity, serverKey }: IdentityCredential,
  hello: ClientHello,
): { m1: Buffer; key: Buffer } | undefined {
  const ephemeral = generateKeyPair();
  const gate = gateKey(serverKey);
  const veil = mix(gate, "identity", ephemeral.publicKey, dh(ephemeral.privateKey, serverKey));
  const key = veil && mix(veil, "link", identity.publicKey, dh(identity.privateKey, serverKey));
  wipe(ephemeral.privateKey);
  if (veil === undefined || key === undefined) return undefined;

  const nonce = randomBytes(NONCE_BYTES);
  const helloKey = clientHelloKey(key);
  const fields = box(helloKey, nonce, encodeClientHello(hello, FIELDS_BYTES));
  const gated = Buffer.concat([ephemeral.publicKey, box(veil, nonce, identity.publicKey), fields]);
  wipe(veil, helloKey);
  return { m1: Buffer.concat([nonce, box(gate, nonce, gated)]), key };
}

/**
 * Opens the two inner layers of `m1`. `gated` is what its outer layer held. Gives `undefined` if anything fails, or if
 * `isListed` does not know the client. Whoever has `s` can forge a hello: only the greeting shows that the client has `c`.
 */
export function openIdentityHello(
  server: KeyPair,
  m1: Buffer,
  gated: Buffer,
  isListed: (clientKey: Buffer) => boolean,
): { clientKey: Buffer; key: Buffer; hello: ClientHello } | undefined {
  const nonce = m1.subarray(0, NONCE_BYTES);
  const parts = new FieldReader(gated);
  const ephemeralKey = parts.bytes(KEY_BYTES);
  const veil = mix(gateKey(server.publicKey), "identity", ephemeralKey, dh(server.privateKey, ephemeralKey));
  if (veil === undefined) return undefined;
  const clientKey = unbox(veil, nonce, parts.bytes(VEILED_KEY_BYTES));
  const key =
    clientKey && isListed(clientKey)
      ? mix(veil, "link", clientKey, dh(server.privateKey, clientKey))
      : undefined;
  wipe(veil);
  if (clientKey === undefined || key === undefined) return undefined;

  const helloKey = clientHelloKey(key);
  const fields = unbox(helloKey, nonce, parts.rest());
  wipe(helloKey);
  return fields && { clientKey, key, hello: decodeClientHello(fields) };
}

/** `KDF(key, label, publicKey ‖ secret)`, which fails if the exchange did. It wipes the secret. */
export function mix(
  key: Buffer,
  label: string,
  publicKey: Buffer,
  secret: Buffer | undefined,
): Buffer | undefined {
  if (secret === undefined) return undefined;
  const derived = kdf(key, label, publicKey, secret);
  wipe(secret);
  return derived;
}
