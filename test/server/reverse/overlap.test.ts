import { expect, test } from "vitest";
import { reverseAddress } from "../../../src/access/rules.js";
import { collide } from "../../../src/net/ip.js";
import { parseReverseRule } from "../../../src/net/rule.js";
import { shadow } from "../../../src/server/reverse/overlap.js";

test.each([
  ["127.0.0.1", "127.0.0.1", true, true],
  ["127.0.0.1", "::1", false, true],
  ["127.0.0.1", "::1%lo", false, true],
  ["127.0.0.1", "127.0.1.1", false, true],
  ["::1", "127.0.0.2", false, true],
  ["127.0.0.2", "127.0.0.3", false, false],
  ["0.0.0.0", "192.0.2.1", true, true],
  ["0.0.0.0", "::1", false, true],
  ["0.0.0.0", "2001:db8::1", false, true],
  ["::", "127.0.0.1", true, true],
  ["192.0.2.1", "192.0.2.2", false, false],
  ["192.0.2.1", "127.0.0.1", false, false],
])("%s and %s: one key is kept from holding both: %s, and two keys are: %s", (a, b, oneKey, twoKeys) => {
  expect([collide(a, b), collide(b, a), shadow(a, b), shadow(b, a)]).toEqual([
    oneKey,
    oneKey,
    twoKeys,
    twoKeys,
  ]);
});

test.each([
  ["::ffff:127.0.0.1", "127.0.0.1"],
  ["::FFFF:7f00:1", "127.0.0.1"],
  ["0:0:0:0:0:0:0:1", "::1"],
])("%s is compared as %s", (host, canonical) => {
  expect(reverseAddress([parseReverseRule("80")], { host, port: 80 }).host).toBe(canonical);
});
