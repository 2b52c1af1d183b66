import sodium from "libsodium-wrappers";
import { expect, test } from "vitest";
import { hash, kdf, kemDecapsulate, kemEncapsulate, kemKeyPair } from "../../../src/crypto/sodium.js";
import { fixedSize } from "../../../src/framing/index.js";
import { deriveSecrets, openServerHello, sealClientHello } from "../../../src/protocol/handshake/hello.js";
import { KEY, linkedEnds } from "../../helpers/simulation/ends.js";
import { rogueClient } from "../../helpers/simulation/rogue.js";

const hello = (fields = {}) =>
  sealClientHello(KEY, {
    versions: 1,
    features: 0,
    chunkSize: 2048,
    sessionId: Buffer.alloc(16),
    kemPublicKey: kemKeyPair().publicKey,
    ...fields,
  });

function answerTo({ clock, connect }, m1) {
  const link = connect();
  let answer;
  link.expect(fixedSize(1400), (m2) => (answer = openServerHello(KEY, m1, m2)));
  link.sendHello(m1);
  clock.run(100);
  return answer;
}

test.each([
  ["more versions and features", { versions: 0b111, features: 0xff }, { status: 0, version: 1, features: 3 }],
  ["only a later version", { versions: 0b10 }, { status: 1 }],
  ["a chunk size that is no power of two", { chunkSize: 1000 }, { status: 2 }],
  ["too large a chunk", { chunkSize: 131_072 }, { status: 2 }],
])("a hello that offers %s gets its answer", (_name, fields, expected) => {
  expect(answerTo(linkedEnds(), hello(fields))).toMatchObject(expected);
});

test("a hello is answered once, and a repeat gets silence until the usual deadline", () => {
  const ends = linkedEnds();
  const m1 = hello();
  expect([answerTo(ends, m1)?.status, answerTo(ends, m1)]).toEqual([0, undefined]);
  expect(ends.refusals).toEqual(["replayed_hello"]);
  ends.clock.run(9890);
  expect(ends.links[2].server.closed).toBe(false);
  ends.clock.run(20);
  expect([ends.links[2].server.closed, ends.links[2].down.sent]).toEqual([true, 0]);
});

test("a key that is revoked between the hello and the greeting gets no session", () => {
  const ends = linkedEnds();
  const greet = () => ends.handshake.setKeys([]) ?? {};
  expect([rogueClient(ends, { greet }).answer, ends.table.sessions.length]).toEqual([undefined, 1]);
});

test("the KEM's secrets and the root are not left in the wasm heap", () => {
  const inHeap = (secret) => Buffer.from(sodium.libsodium.HEAPU8.buffer).includes(Buffer.from(secret));
  const { publicKey, privateKey } = kemKeyPair();
  const { ciphertext, sharedSecret } = kemEncapsulate(publicKey);
  const received = kemDecapsulate(ciphertext, privateKey);
  const [m1, m2] = [Buffer.alloc(1400, 1), Buffer.alloc(1400, 2)];
  const root = kdf(KEY, "root", sharedSecret, hash(m1, m2));
  deriveSecrets(KEY, received, m1, m2);
  expect([privateKey, sharedSecret, root].map(inHeap)).toEqual([false, false, false]);
  expect(Buffer.from(received)).toEqual(Buffer.alloc(32));
});
