import {
  hash,
  KEM_CIPHERTEXT_BYTES,
  KEM_PUBLIC_KEY_BYTES,
  KEY_BYTES,
  kdf,
  SEAL_OVERHEAD,
  seal,
  unseal,
  wipe,
} from "../../crypto/sodium.js";
import { FieldReader, padded, uint } from "../fields.js";

export const HELLO_BYTES = 1400;
export const SESSION_ID_BYTES = 16;
export const VERSION = 1;
/** Bit `n - 1` stands for version `n`. */
export const VERSIONS = 1 << (VERSION - 1);
export const Feature = { lanes: 1, targets: 2 } as const;
/** The feature bits that this release knows. */
export const FEATURES: number = Feature.lanes | Feature.targets;

const PLAIN_BYTES = HELLO_BYTES - SEAL_OVERHEAD;

export const HelloStatus = { ok: 0, noCommonVersion: 1, badChunkSize: 2 } as const;

export interface ClientHello {
  versions: number;
  features: number;
  chunkSize: number;
  sessionId: Buffer;
  kemPublicKey: Uint8Array;
}

export interface ServerHello {
  status: number;
  version: number;
  features: number;
  kemCiphertext: Uint8Array;
  /** `F`, which is fresh for each link under an identity. Under a shared key, these bytes are padding. */
  ephemeralKey?: Uint8Array | undefined;
}

/** All that one handshake yields. */
export interface LinkSecrets {
  transcript: Buffer;
  clientToServer: Buffer;
  serverToClient: Buffer;
  /** Wiped when the handshake ends. */
  root: Buffer;
}

export function clientHelloKey(key: Uint8Array): Buffer {
  return kdf(key, "client hello");
}

export function sealClientHello(key: Uint8Array, hello: ClientHello): Buffer {
  return sealHello(clientHelloKey(key), encodeClientHello(hello, PLAIN_BYTES));
}

/** Takes the result of `clientHelloKey`, which a server works out once for each of its keys. */
export function openClientHello(helloKey: Uint8Array, m1: Buffer): ClientHello | undefined {
  const plain = unseal(helloKey, m1);
  return plain && decodeClientHello(plain);
}

export function encodeClientHello(hello: ClientHello, size: number): Buffer {
  const { versions, features, chunkSize, sessionId, kemPublicKey } = hello;
  return padded(size, uint(4, versions), uint(4, features), uint(4, chunkSize), sessionId, kemPublicKey);
}

export function decodeClientHello(plain: Buffer): ClientHello {
  const fields = new FieldReader(plain);
  return {
    versions: fields.uint(4),
    features: fields.uint(4),
    chunkSize: fields.uint(4),
    sessionId: fields.bytes(SESSION_ID_BYTES),
    kemPublicKey: fields.bytes(KEM_PUBLIC_KEY_BYTES),
  };
}

export function sealServerHello(key: Uint8Array, m1: Buffer, hello: ServerHello): Buffer {
  const { status, version, features, kemCiphertext, ephemeralKey = new Uint8Array() } = hello;
  const fields = [uint(1, status), uint(1, version), uint(4, features), kemCiphertext, ephemeralKey];
  return sealHello(serverHelloKey(key, m1), padded(PLAIN_BYTES, ...fields));
}

export function openServerHello(
  key: Uint8Array,
  m1: Buffer,
  m2: Buffer,
): (ServerHello & { ephemeralKey: Buffer }) | undefined {
  const helloKey = serverHelloKey(key, m1);
  const plain = unseal(helloKey, m2);
  wipe(helloKey);
  if (plain === undefined) return undefined;
  const fields = new FieldReader(plain);
  return {
    status: fields.uint(1),
    version: fields.uint(1),
    features: fields.uint(4),
    kemCiphertext: fields.bytes(KEM_CIPHERTEXT_BYTES),
    ephemeralKey: fields.bytes(KEY_BYTES),
  };
}

/** Runs the key schedule, and wipes the secrets of the exchanges. `dhSecret` is `DH(c, F)`, under an identity. */
export function deriveSecrets(
  key: Uint8Array,
  kemSecret: Uint8Array,
  m1: Buffer,
  m2: Buffer,
  dhSecret: Uint8Array = new Uint8Array(),
): LinkSecrets {
  const transcript = hash(m1, m2);
  const root = kdf(key, "root", kemSecret, dhSecret, transcript);
  wipe(kemSecret, dhSecret);
  const [clientToServer, serverToClient] = [kdf(root, "client to server"), kdf(root, "server to client")];
  return { transcript, root, clientToServer, serverToClient };
}

/** Derived only from a session's first link. */
export function resumeSecretOf({ root }: LinkSecrets): Buffer {
  return kdf(root, "resume");
}

function serverHelloKey(key: Uint8Array, m1: Buffer): Buffer {
  return kdf(key, "server hello", hash(m1));
}

function sealHello(helloKey: Buffer, plain: Buffer): Buffer {
  const sealed = seal(helloKey, plain);
  wipe(helloKey);
  return sealed;
}
