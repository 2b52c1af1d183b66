import { refuseOtherKind } from "../config/secrets.js";
import { type KeyPair, keyPairOf } from "../crypto/identity.js";
import { hash, KEY_BYTES } from "../crypto/sodium.js";
import { badConfig } from "../errors.js";

// An invitation as it travels: the prefix, and the base64url of `S ‖ i ‖ expiry (8) ‖ remotes ‖ check (4)`.

const PREFIX = "tunnel1_";
const EXPIRY_AT = 2 * KEY_BYTES;
const REMOTES_AT = EXPIRY_AT + 8;
const CHECK_BYTES = 4;
const MAX_REMOTES_BYTES = 2048;
const MAX_LENGTH = Math.ceil(((REMOTES_AT + MAX_REMOTES_BYTES + CHECK_BYTES) * 4) / 3);

export interface Token {
  serverKey: Buffer;
  invitation: KeyPair;
  /** In milliseconds since 1970. */
  validUntil: number;
  /** Each as `--remote` takes it. */
  remotes: string[];
}

export function formatToken({ serverKey, invitation, validUntil, remotes }: Token): string {
  const expiry = Buffer.alloc(REMOTES_AT - EXPIRY_AT);
  expiry.writeBigUInt64BE(BigInt(validUntil));
  const body = Buffer.concat([serverKey, invitation.privateKey, expiry, encodeRemotes(remotes)]);
  return PREFIX + Buffer.concat([body, checkOf(body)]).toString("base64url");
}

/** Throws unless they fit a token. */
export function encodeRemotes(remotes: string[]): Buffer {
  const bytes = Buffer.from(remotes.join("\n"));
  if (bytes.length <= MAX_REMOTES_BYTES) return bytes;
  throw badConfig(`the remotes take over ${MAX_REMOTES_BYTES} bytes (give fewer, or shorter ones)`);
}

/** Mail and chat break a token up, quote it and put words around it, so it ends where its check first holds. */
export function parseToken(text: string): Token {
  const words = text.replace(/\\(?=[_-])/g, "").split(/[^\w-]+/);
  const start = words.join("").indexOf(PREFIX);
  if (start === -1) {
    refuseOtherKind(text, "invitation", "the argument");
    const isNewer = /tunnel\d+_/.test(text);
    throw badConfig(
      isNewer
        ? "the token is damaged, or is a later release's (copy it again, or upgrade)"
        : `this is not a token, or it is damaged (a token starts with ${PREFIX}; tunnel invite prints one)`,
    );
  }
  let joined = "";
  for (const word of words) {
    joined += word;
    const encoded = joined.slice(start + PREFIX.length);
    if (encoded.length > MAX_LENGTH) break;
    const token = decode(encoded);
    if (token !== undefined) return token;
  }
  throw badConfig("the token is damaged: part of it is missing or changed (copy all of it again)");
}

function decode(encoded: string): Token | undefined {
  const bytes = Buffer.from(encoded, "base64url");
  const body = bytes.subarray(0, -CHECK_BYTES);
  if (body.length <= REMOTES_AT || bytes.toString("base64url") !== encoded) return undefined;
  if (!checkOf(body).equals(bytes.subarray(-CHECK_BYTES))) return undefined;
  return {
    serverKey: Buffer.from(body.subarray(0, KEY_BYTES)),
    invitation: keyPairOf(Buffer.alloc(KEY_BYTES, body.subarray(KEY_BYTES, EXPIRY_AT))),
    validUntil: Number(body.readBigUInt64BE(EXPIRY_AT)),
    remotes: body.toString("utf8", REMOTES_AT).split("\n"),
  };
}

function checkOf(body: Buffer): Buffer {
  return hash(body).subarray(0, CHECK_BYTES);
}
