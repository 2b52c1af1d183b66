import { existsSync } from "node:fs";
import { basename } from "node:path";
import type { KeyPair } from "../crypto/identity.js";
import { type KeyKind, kindOfKey, parseIdentity, parseKey, parsePublicKey } from "../crypto/key.js";
import { KEY_BYTES } from "../crypto/sodium.js";
import { badConfig } from "../errors.js";
import type { Credentials } from "../proxy/request.js";
import { unquote } from "./spelling.js";
import { readTextFile } from "./text-file.js";

// Reading keys and passwords. No error here quotes what it read.

/** SOCKS has one byte for the length of each. */
const MAX_CREDENTIAL_BYTES = 255;

const MISTAKES: [sign: RegExp, what: string][] = [
  [
    /^(-----BEGIN |ssh-\w+ |PuTTY-)/,
    "a key for SSH or TLS, not a tunnel's (make one with: tunnel keygen FILE)",
  ],
  [
    /^([~.]?\/[^+=]*\.key|[~.]\/.*|\/(run|etc|home|root)\/.*|[a-z]:\\.*)$/i,
    "a path, not a key (give it as --key-file or TUNNEL_KEY_FILE)",
  ],
];

/** Each kind of key, and where it belongs. */
const KINDS: Record<KeyKind, [noun: string, use: string]> = {
  "shared key": ["a shared key", "give its file as --key-file"],
  identity: ["an identity", "give its file as --identity; tunnel pubkey FILE prints its public key"],
  "public key": ["a public key", `it goes in the other side's --server-key or "publicKey"`],
  invitation: ["an invitation's token", "give it to tunnel join"],
};

/** Hears of each secret file that other users can read. */
export type OnExposed = (path: string) => void;

/** `source` names where the key came from. */
export function keyFrom(given: unknown, source: string): Buffer {
  if (given instanceof Uint8Array && given.length === KEY_BYTES) return Buffer.alloc(KEY_BYTES, given);
  const key = typeof given === "string" ? parseKey(keyText(given)) : undefined;
  if (key !== undefined) return key;
  if (typeof given === "string") refuseOtherKind(given, "shared key", source);
  const mistake = typeof given === "string" && MISTAKES.find(([sign]) => sign.test(unquote(given.trim())));
  if (mistake) throw badConfig(`${source} holds ${mistake[1]}`);
  const length =
    typeof given === "string" ? ` and this is ${given.replace(/\s/g, "").length} characters` : "";
  throw badConfig(
    `${source} does not hold a key: a key is 64 hex digits, or 32 bytes in base64,${length} (make one with: tunnel keygen FILE)`,
  );
}

/** Throws if the text is a key of another kind, and says which. */
export function refuseOtherKind(text: string, wanted: KeyKind, source: string): void {
  const kind = kindOfKey(keyText(text));
  if (kind === undefined || kind === wanted) return;
  throw badConfig(`${source} holds ${KINDS[kind][0]}, not ${KINDS[wanted][0]} (${KINDS[kind][1]})`);
}

export function publicKeyFrom(text: string, source: string): Buffer {
  const key = parsePublicKey(keyText(text));
  if (key !== undefined) return key;
  refuseOtherKind(text, "public key", source);
  const problem = kindOfKey(keyText(text)) === undefined ? "is not a public key" : "is a damaged public key";
  throw badConfig(`${source} ${problem} (give the whole line that tunnel pubkey FILE prints)`);
}

export async function readIdentityFile(path: string, onExposed: OnExposed): Promise<KeyPair> {
  const remedy = "make one with: tunnel keygen --identity FILE";
  refuseKeyAsPath(path);
  const { text, exposed } = await readTextFile(path, "identity file", remedy);
  const identity = parseIdentity(keyText(text));
  if (identity === undefined) {
    refuseOtherKind(text, "identity", `the identity file ${path}`);
    const damaged = kindOfKey(keyText(text)) === "identity";
    const problem = damaged ? "is damaged (restore it, or make a new one)" : `holds no identity (${remedy})`;
    throw badConfig(`the identity file ${path} ${problem}`);
  }
  if (exposed) onExposed(path);
  return identity;
}

/** A file may well be named for the public key that it belongs to, so only one that is missing counts. */
function refuseKeyAsPath(path: string): void {
  const kind = existsSync(path) ? undefined : kindOfKey(keyText(basename(path)));
  if (kind === undefined || kind === "shared key") return;
  throw badConfig(`${KINDS[kind][0]} was given in place of a file's path (${KINDS[kind][1]})`);
}

/** Without comment lines, and without what surrounds a key in a file of variables. */
function keyText(text: string): string {
  const lines = unquote(text.trim()).replace(/^[ \t]*#.*$/gm, "");
  return unquote(lines.trim().replace(/^(export +)?TUNNEL_KEY *= */, "")).replace(/^0x(?=[\da-f]{64}$)/i, "");
}

export async function readKeyFile(path: string, onExposed: OnExposed): Promise<Buffer> {
  const remedy = "copy the other side's key there, make one with tunnel keygen, or set TUNNEL_KEY";
  refuseKeyAsPath(path);
  const { text, exposed } = await readTextFile(path, "key file", remedy);
  const key = keyFrom(text, `the key file ${path}`);
  if (exposed) onExposed(path);
  return key;
}

/** Blank lines, lines that start with `#`, and white space around a line do not count. */
export async function readPasswordFile(path: string, onExposed: OnExposed): Promise<Credentials[]> {
  const { text, exposed } = await readTextFile(path, "password file", "check --socks-auth-file");
  if (exposed) onExposed(path);
  return text.split("\n").flatMap((untrimmed, index) => {
    const line = untrimmed.trim();
    if (line === "" || line.startsWith("#")) return [];
    const colon = line.indexOf(":");
    const user = Buffer.from(line.slice(0, Math.max(colon, 0)));
    const password = Buffer.from(line.slice(colon + 1));
    if ([user, password].every(({ length }) => length > 0 && length <= MAX_CREDENTIAL_BYTES)) {
      return { user, password };
    }
    throw badConfig(
      `${path}:${index + 1}: expected user:password, each of 1 to ${MAX_CREDENTIAL_BYTES} bytes`,
    );
  });
}
