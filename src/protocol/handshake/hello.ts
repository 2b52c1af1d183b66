import {
  hash,
  KEM_CIPHERTEXT_BYTES,
  KEM_PUBLIC_KEY_BYTES,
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
export const Feature = { lanes: 1 } as const;
/** The feature bits that this release knows. */
export const FEATURES: number = Feature.lanes;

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
  const { versions, features, chunkSize, sessionId, kemPublicKey } = hello;
  const fields = [uint(4, versions), uint(4, features), uint(4, chunkSize), sessionId, kemPublicKey];
  return sealHello(clientHelloKey(key), fields);
}

/** Takes the result of `clientHelloKey`, which a server works out once for each of its keys. */
export function openClientHello(helloKey: Uint8Array, m1: Buffer): ClientHello | undefined {
  const plain = unseal(helloKey, m1);
  if (plain === undefined) return undefined;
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
  const { status, version, features, kemCiphertext } = hello;
  const fields = [uint(1, status), uint(1, version), uint(4, features), kemCiphertext];
  return sealHello(serverHelloKey(key, m1), fields);
}

export function openServerHello(key: Uint8Array, m1: Buffer, m2: Buffer): ServerHello | undefined {
  const plain = unseal(serverHelloKey(key, m1), m2);
  if (plain === undefined) return undefined;
  const fields = new FieldReader(plain);
  return {
    status: fields.uint(1),
    version: fields.uint(1),
    features: fields.uint(4),
    kemCiphertext: fields.bytes(KEM_CIPHERTEXT_BYTES),
  };
}

/** Runs the key schedule, and wipes `kemSecret`. */
export function deriveSecrets(key: Uint8Array, kemSecret: Uint8Array, m1: Buffer, m2: Buffer): LinkSecrets {
  const transcript = hash(m1, m2);
  const root = kdf(key, "root", kemSecret, transcript);
  wipe(kemSecret);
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

function sealHello(helloKey: Buffer, fields: Uint8Array[]): Buffer {
  const sealed = seal(helloKey, padded(HELLO_BYTES - SEAL_OVERHEAD, ...fields));
  wipe(helloKey);
  return sealed;
}
