import { expect, test } from "vitest";
import { loadAddon } from "../../src/crypto/addon.js";
import { loadCipher } from "../../src/crypto/backend.js";
import { Tag } from "../../src/crypto/cipher.js";
import { loadNativeCipher } from "../../src/crypto/native-cipher.js";
import { bytesOf } from "../helpers/random.js";

const KEY = bytesOf("key", 32);

async function stream(from, to) {
  const sealer = (await loadCipher(from)).sealer(KEY);
  const opener = (await loadCipher(to)).opener(KEY, sealer.header);
  const plain = Buffer.alloc(512);
  const seal = (seed, tag = Tag.message) => {
    const sealed = Buffer.alloc(512 + 17);
    sealer.seal(bytesOf(seed, 512), sealed, 0, tag);
    return sealed;
  };
  return { seal, plain, open: (sealed) => opener.open(sealed, 0, plain) };
}

test.each([
  ["native", "wasm"],
  ["wasm", "native"],
])("what %s seals, %s opens, across a rekey", async (from, to) => {
  const { seal, open, plain } = await stream(from, to);
  for (const [seed, tag] of [Tag.message, Tag.rekey, Tag.message, Tag.final].entries()) {
    expect([open(seal(seed, tag)), plain]).toEqual([tag, bytesOf(seed, 512)]);
  }
});

test.each(["native", "wasm"])("%s opens no chunk that is damaged, early or repeated", async (backend) => {
  const { seal, open, plain } = await stream(backend, backend);
  const [first, second] = [seal(1), seal(2)];
  for (let at = 0; at < first.length; at++) expect(open(first.with(at, first[at] ^ 0x10))).toBeUndefined();
  expect([open(second), plain]).toEqual([undefined, Buffer.alloc(512)]);
  expect([open(first), open(first)]).toEqual([Tag.message, undefined]);
});

test.each([
  ["has lost a function", { crypto_secretstream_xchacha20poly1305_push: undefined }],
  ["seals nothing", { crypto_secretstream_xchacha20poly1305_push: () => 0 }],
  ["opens anything", { crypto_secretstream_xchacha20poly1305_pull: () => 0 }],
])("a binding that %s is not used", async (_name, change) => {
  const [wasm, { binding }] = [await loadCipher("wasm"), loadAddon()];
  expect(loadNativeCipher(wasm, Object.create(binding)).name).toBe("native");
  const changes = Object.fromEntries(Object.entries(change).map(([name, value]) => [name, { value }]));
  expect(loadNativeCipher(wasm, Object.create(binding, changes))).toBeUndefined();
});

test("the binding never reaches past the end of a view", async () => {
  const native = await loadCipher("native");
  const view = Buffer.alloc(2000).subarray(0, 600);
  const sealer = native.sealer(KEY);
  expect(() => sealer.seal(Buffer.alloc(512), view, 72, Tag.message)).toThrow(RangeError);
  expect(() => native.opener(KEY, sealer.header).open(view, 72, Buffer.alloc(512))).toThrow(RangeError);
});
