import { parseKey } from "../crypto/key.js";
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

/** Hears of each secret file that other users can read. */
export type OnExposed = (path: string) => void;

/** `source` names where the key came from. */
export function keyFrom(given: unknown, source: string): Buffer {
  if (given instanceof Uint8Array && given.length === KEY_BYTES) return Buffer.alloc(KEY_BYTES, given);
  const key = typeof given === "string" ? parseKey(keyText(given)) : undefined;
  if (key !== undefined) return key;
  const mistake = typeof given === "string" && MISTAKES.find(([sign]) => sign.test(unquote(given.trim())));
  if (mistake) throw badConfig(`${source} holds ${mistake[1]}`);
  const length =
    typeof given === "string" ? ` and this is ${given.replace(/\s/g, "").length} characters` : "";
  throw badConfig(
    `${source} does not hold a key: a key is 64 hex digits, or 32 bytes in base64,${length} (make one with: tunnel keygen FILE)`,
  );
}

/** Without comment lines, and without what surrounds a key in a file of variables. */
function keyText(text: string): string {
  const lines = unquote(text.trim()).replace(/^[ \t]*#.*$/gm, "");
  return unquote(lines.trim().replace(/^(export +)?TUNNEL_KEY *= */, "")).replace(/^0x(?=[\da-f]{64}$)/i, "");
}

export async function readKeyFile(path: string, onExposed: OnExposed): Promise<Buffer> {
  const remedy = "copy the other side's key there, make one with tunnel keygen, or set TUNNEL_KEY";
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
