import sodium from "libsodium-wrappers";
import { expect, test } from "vitest";
import { CHUNK_OVERHEAD, Tag } from "../../../src/crypto/cipher.js";
import { hash, kdf, kemDecapsulate, kemEncapsulate, kemKeyPair } from "../../../src/crypto/sodium.js";
import { fixedSize } from "../../../src/framing/index.js";
import {
  clientHelloKey,
  deriveSecrets,
  openClientHello,
  openServerHello,
  sealClientHello,
  sealServerHello,
} from "../../../src/protocol/handshake/hello.js";
import { Link, REKEY_BYTES } from "../../../src/protocol/link/link.js";
import { SimulatedClock } from "../../helpers/simulation/clock.js";
import { clientEnd, context, KEY, linkedEnds } from "../../helpers/simulation/ends.js";
import { connection } from "../../helpers/simulation/network.js";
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

test.each([{ version: 2 }, { features: 1 }])(
  "a client refuses a choice that it did not offer: %o",
  (choice) => {
    const clock = new SimulatedClock();
    const { client, server } = connection(clock);
    server.expect(fixedSize(1400), (m1) => {
      const { ciphertext } = kemEncapsulate(openClientHello(clientHelloKey(KEY), m1).kemPublicKey);
      server.sendHello(
        sealServerHello(KEY, m1, {
          status: 0,
          version: 1,
          features: 0,
          kemCiphertext: ciphertext,
          ...choice,
        }),
      );
    });
    const failures = [];
    clientEnd(context(clock), () => client, {
      features: 0,
      onAttemptFailed: ({ message }) => failures.push(message),
    });
    clock.run(100, () => failures.length > 0);
    expect(failures).toEqual([expect.stringContaining("not offered")]);
  },
);

test("the chunk that completes each GiB carries the rekey tag", () => {
  const tags = [];
  const sealer = { header: Buffer.alloc(24), seal: (_plain, _wire, _offset, tag) => tags.push(tag) };
  const link = new Link({ write: () => true });
  const plain = Buffer.alloc(65_536);
  link.secure({ sealer: () => sealer }, { send: Buffer.alloc(32), receive: Buffer.alloc(32) }, plain.length);
  for (let sent = 0; sent < 2 * REKEY_BYTES; sent += plain.length) {
    link.seal(plain);
    link.flush();
  }
  expect(tags.flatMap((tag, index) => (tag === Tag.rekey ? index + 1 : []))).toEqual([16_384, 32_768]);
  expect(link.meter.wireSent).toBe(24 + 32_768 * (65_536 + CHUNK_OVERHEAD));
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
