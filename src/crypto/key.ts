import { KEY_BYTES, kdf, randomBytes } from "./sodium.js";

/** A new key, as it is written in a key file: 64 hex digits. */
export function generateKey(): string {
  return randomBytes(KEY_BYTES).toString("hex");
}

/** Reads a key in hex of either case, or in either base64 alphabet. White space does not count. */
export function parseKey(text: string): Buffer | undefined {
  const compact = text.replace(/\s+/g, "");
  // Decoded into memory of its own, so that the key does not share Node's buffer pool with other data.
  if (/^[0-9a-f]{64}$/i.test(compact)) return Buffer.alloc(KEY_BYTES, compact, "hex");
  // Hex that was cut short at 43 digits would pass for base64.
  if (/^[0-9a-f]*$/i.test(compact)) return undefined;
  if (/^[\w+/-]{43}=?$/.test(compact)) return Buffer.alloc(KEY_BYTES, compact, "base64");
  return undefined;
}

/** A short public name for a key, for people to compare. */
export function fingerprint(key: Uint8Array): string {
  return kdf(key, "fingerprint")
    .toString("hex", 0, 8)
    .replace(/(.{4})(?!$)/g, "$1-");
}

/** A name for a key that no other key shares, for tables. It is not for logs. */
export function keyIdentity(key: Uint8Array): string {
  return kdf(key, "identity").toString("hex");
}
