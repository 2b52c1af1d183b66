import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { dh, keyPairOf } from "../../../src/crypto/identity.js";
import { fingerprint, formatIdentity, formatPublicKey } from "../../../src/crypto/key.js";
import { unseal } from "../../../src/crypto/sodium.js";
import { encodeGreeting, enrolProof, Intent, NO_LIMITS } from "../../../src/protocol/handshake/greeting.js";
import { deriveSecrets, openServerHello } from "../../../src/protocol/handshake/hello.js";
import { gateKey, openIdentityHello } from "../../../src/protocol/handshake/identity-hello.js";
import * as spec from "../../helpers/identity-reference.js";
import { H, int, schedule } from "../../helpers/reference.js";

const same = (byte, count = 32) => Buffer.alloc(count, byte);
const [s, i, e, f, c] = [0xa1, 0xb2, 0xc3, 0xd4, 0xe5].map((byte) => same(byte));
const [S, I, E, F, C] = [s, i, e, f, c].map(spec.publicKeyOf);

const { gate, veil, K, m1 } = spec.identityHello({
  S,
  E,
  C: I,
  ephemeralSecret: spec.DH(e, S),
  staticSecret: spec.DH(i, S),
  nonce: same(0x11, 24),
  sessionId: same(0x22, 16),
  kemPublicKey: same(0x33, 1216),
});
const m2 = spec.identityServerHello(K, same(0x44, 24), m1, same(0x55, 1120), F);
const { root, toServer } = schedule(K, Buffer.concat([same(0x66), spec.DH(i, F)]), m1, m2);
const proof = spec.enrolProof(root, C, spec.DH(c, F));
const greeting = Buffer.concat([int(1, 3), int(6, 1), same(0, 22), proof, C], 512);

test("the document's vectors for identities are those of the reference", () => {
  const token = Buffer.concat([S, i, int(8, 1_800_000_000_000), Buffer.from("host:9000")]);
  const computed = {
    S,
    I,
    E,
    F,
    C,
    gate,
    veil,
    K,
    "H(identity m1)": H(m1),
    "H(identity m2)": H(m2),
    "identity root": root,
    "its client to server": toServer,
    "enrol proof": proof,
    "H(enrol greeting)": H(greeting),
    "token's check": H(token).subarray(0, 4),
    "fingerprint of S": fingerprint(S),
    "S as text": formatPublicKey(S),
    "s as text": formatIdentity(keyPairOf(s)),
  };
  const lines = Object.entries(computed).map(([name, value]) => `${name.padEnd(24)}${value.toString("hex")}`);
  expect(readFileSync("docs/protocol.md", "utf8")).toContain(lines.join("\n"));
});

test("the product opens the vectors' hellos, and derives their keys and their enrolment", () => {
  const opened = openIdentityHello(keyPairOf(s), m1, unseal(gateKey(S), m1), () => true);
  expect(opened).toMatchObject({
    clientKey: I,
    key: K,
    hello: { chunkSize: 512, sessionId: same(0x22, 16) },
  });
  const { ephemeralKey } = openServerHello(K, m1, m2);
  const secrets = deriveSecrets(K, same(0x66), m1, m2, dh(i, ephemeralKey));
  expect([secrets.root, secrets.clientToServer, enrolProof(root, C, dh(f, C))]).toEqual([
    root,
    toServer,
    proof,
  ]);
  const fields = { kind: Intent.enrol, attempt: 1, received: 0, limits: NO_LIMITS, proof, memberKey: C };
  expect(encodeGreeting(fields, 512, 0)).toEqual(greeting);
});
