import { expect, test } from "vitest";
import { dh, generateKeyPair, keyPairOf } from "../../src/crypto/identity.js";
import {
  formatIdentity,
  formatPublicKey,
  generateKey,
  kindOfKey,
  parseIdentity,
  parseKey,
  parsePublicKey,
} from "../../src/crypto/key.js";
import { DH, publicKeyOf } from "../helpers/identity-reference.js";
import { KDF } from "../helpers/reference.js";

const pair = keyPairOf(Buffer.from(Array.from({ length: 32 }, (_, index) => index)));
const TEXTS = {
  "shared key": generateKey(),
  identity: formatIdentity(pair),
  "public key": formatPublicKey(pair.publicKey),
  invitation: `tunnel1_${"A".repeat(120)}`,
};
const PARSERS = { "shared key": parseKey, identity: parseIdentity, "public key": parsePublicKey };

test("key pairs and exchanges agree with Node's X25519", () => {
  const other = generateKeyPair();
  expect(other.publicKey).toEqual(publicKeyOf(other.privateKey));
  expect(dh(pair.privateKey, other.publicKey)).toEqual(DH(other.privateKey, pair.publicKey));
});

test("the saved forms of an identity and a public key stay as they are", () => {
  const text = (prefix, key) => prefix + Buffer.concat([key, KDF(key, prefix)], 36).toString("base64url");
  expect([TEXTS.identity, TEXTS["public key"]]).toEqual([
    text("tunnel_identity_", pair.privateKey),
    text("tunnel_public_", pair.publicKey),
  ]);
  expect(parseIdentity(` ${TEXTS.identity.replace(/.{20}/g, "$&\r\n")}`)).toEqual(pair);
  expect(parsePublicKey(`${TEXTS["public key"]}\n`)).toEqual(pair.publicKey);
});

test.each(Object.entries(TEXTS))(
  "a %s is known for what it is, and no part of it is read as another kind",
  (kind, text) => {
    expect(kindOfKey(`\n${text}\n`)).toBe(kind);
    for (const [other, parse] of Object.entries(PARSERS)) {
      for (let length = 0; length <= text.length; length++) {
        expect(parse(text.slice(0, length)) !== undefined).toBe(other === kind && length === text.length);
      }
    }
  },
);

test("a key with a wrong character or another kind's prefix is refused, as is a public key of low order", () => {
  const text = TEXTS["public key"];
  for (let at = 0; at < text.length; at++) {
    expect(
      parsePublicKey(text.slice(0, at) + (text[at] === "x" ? "y" : "x") + text.slice(at + 1)),
    ).toBeUndefined();
  }
  expect(parsePublicKey(TEXTS.identity.replace("identity", "public"))).toBeUndefined();
  expect([parsePublicKey(formatPublicKey(Buffer.alloc(32))), kindOfKey("hello")]).toEqual([
    undefined,
    undefined,
  ]);
});

test("a shared key in base64 is still a shared key", () => {
  const text = pair.publicKey.toString("base64");
  expect([kindOfKey(text), parseKey(text)]).toEqual(["shared key", pair.publicKey]);
});
