import { expect, test } from "vitest";
import { NONCES_PER_HALF, ReplayCache } from "../../../src/protocol/handshake/replay-cache.js";

const hello = (number) => Buffer.alloc(40, `\xff${number};`, "latin1");

function filled(count) {
  const cache = new ReplayCache();
  for (let number = 0; number < count; number++) cache.add(hello(number));
  return cache;
}

test("the last 32,768 hellos are always remembered, and at most twice as many", () => {
  const cache = filled(2 * NONCES_PER_HALF);
  const known = () => [0, 32_767, 32_768, 65_535, 65_536].map((number) => cache.has(hello(number)));
  expect(known()).toEqual([true, true, true, true, false]);
  cache.add(hello(65_536));
  expect(known()).toEqual([false, false, true, true, true]);
});

test("an export has 24 bytes for each hello, and another cache takes all of it over", () => {
  const count = NONCES_PER_HALF + 5;
  const nonces = filled(count).export();
  const successor = new ReplayCache();
  successor.import(Buffer.concat([nonces, Buffer.alloc(23)]));
  expect([nonces.length, successor.export().equals(nonces)]).toEqual([24 * count, true]);
  expect([0, count - 1, count].map((number) => successor.has(hello(number)))).toEqual([true, true, false]);
});
