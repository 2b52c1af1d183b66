import { isUsablePublicKey, type KeyPair, keyPairOf } from "./identity.js";
import { KEY_BYTES, kdf, randomBytes } from "./sodium.js";

export type KeyKind = "shared key" | "identity" | "public key" | "invitation";

/** Each kind but the shared key is written behind a prefix, so that none can be read as another. */
const PREFIXES = {
  identity: "tunnel_identity_",
  "public key": "tunnel_public_",
  invitation: "tunnel1_",
} as const;
const CHECK_BYTES = 4;

/** A new key, as it is written in a key file: 64 hex digits. */
export function generateKey(): string {
  return randomBytes(KEY_BYTES).toString("hex");
}

/** Reads a key in hex of either case, or in either base64 alphabet. White space does not count. */
export function parseKey(text: string): Buffer | undefined {
  const compact = text.replace(/\s+/g, "");
  // Decoded into memory of its own, so that the key does not share Node's buffer pool with other data.
  if (/^[0-9a-f]{64}$/i.test(compact)) return Buffer.alloc(KEY_BYTES, compact, "hex");
  // Hex, or a key of another kind, that was cut short at 43 characters would pass for base64.
  if (/^[0-9a-f]*$/i.test(compact) || Object.values(PREFIXES).some((prefix) => compact.startsWith(prefix)))
    return undefined;
  if (/^[\w+/-]{43}=?$/.test(compact)) return Buffer.alloc(KEY_BYTES, compact, "base64");
  return undefined;
}

/** The secret text of an identity file. */
export function formatIdentity({ privateKey }: KeyPair): string {
  return formatChecked(PREFIXES.identity, privateKey);
}

export function parseIdentity(text: string): KeyPair | undefined {
  const privateKey = parseChecked(PREFIXES.identity, text);
  return privateKey && keyPairOf(privateKey);
}

export function formatPublicKey(publicKey: Uint8Array): string {
  return formatChecked(PREFIXES["public key"], publicKey);
}

export function parsePublicKey(text: string): Buffer | undefined {
  const publicKey = parseListedKey(text);
  return publicKey && isUsablePublicKey(publicKey) ? publicKey : undefined;
}

/** For long lists. It saves an exchange for each key by letting one of low order pass, whose handshakes all fail. */
export function parseListedKey(text: string): Buffer | undefined {
  return parseChecked(PREFIXES["public key"], text);
}

/** What the text was meant to be, even if it is damaged behind its prefix. */
export function kindOfKey(text: string): KeyKind | undefined {
  const prefixed = Object.entries(PREFIXES).find(([, prefix]) => text.trimStart().startsWith(prefix));
  return prefixed ? (prefixed[0] as KeyKind) : parseKey(text) && "shared key";
}

/** The prefix, and the base64url of the key and of the first bytes of `KDF(key, prefix, "")`. */
function formatChecked(prefix: string, key: Uint8Array): string {
  const bytes = Buffer.alloc(KEY_BYTES + CHECK_BYTES, key).fill(kdf(key, prefix), KEY_BYTES);
  return prefix + bytes.toString("base64url");
}

function parseChecked(prefix: string, text: string): Buffer | undefined {
  const compact = text.replace(/\s+/g, "");
  const key = Buffer.alloc(KEY_BYTES);
  key.write(compact.slice(prefix.length), "base64url");
  return formatChecked(prefix, key) === compact ? key : undefined;
}

/** A short name for a shared or a public key, for people to compare. */
export function fingerprint(key: Uint8Array): string {
  return kdf(key, "fingerprint")
    .toString("hex", 0, 8)
    .replace(/(.{4})(?!$)/g, "$1-");
}

/** A name for a key that no other key shares, for tables. It is not for logs. */
export function keyIdentity(key: Uint8Array): string {
  return kdf(key, "identity").toString("hex");
}
