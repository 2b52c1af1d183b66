import { expect, test } from "vitest";
import { formatAddress, isHost, parseAddress } from "../../src/net/address.js";
import { canonicalHost, isLoopback } from "../../src/net/ip.js";

const parse = (text) => parseAddress(text, "127.0.0.1");

test.each([
  ["80", "127.0.0.1:80"],
  ["a_b.test.:65535", "a_b.test.:65535"],
  ["[::1]:80", "[::1]:80"],
  ["unix:/run/a:b", "unix:/run/a:b"],
  ["unix:80", "unix:./80"],
])("%s is the address %s", (text, formatted) => {
  expect(formatAddress(parse(text))).toBe(formatted);
});

test.each([
  ["a.test", "has no port"],
  ["a.test:65536", "is not a port"],
  ["a.test:0x50", "is not a port"],
  ["::1:80", "is not an address"],
  ["a b:80", "is not a host name"],
  ["unix:", "needs a path"],
  ["unix:\0a", "needs a path"],
])("%j is refused", (text, message) => {
  expect(() => parse(text)).toThrow(message);
});

test("a Unix path that the kernel would cut short is refused, counting the ./ that it may get", () => {
  expect(() => parse(`unix:/${"a".repeat(107)}`)).toThrow("needs a path");
  expect(() => parse(`unix:${"a".repeat(106)}`)).toThrow("needs a path");
});

test("no host is too long for the wire, or holds more than a name can", () => {
  const bad = ["", "a..b", ".a", "-a", "a\n", "a\0b", "é", "a/b", "a".repeat(255), `::1%${"z".repeat(252)}`];
  expect(bad.filter(isHost)).toEqual([]);
  expect(isHost("a".repeat(254))).toBe(true);
});

test.each([
  ["::ffff:127.0.0.1", "127.0.0.1"],
  ["0:0::0001", "::1"],
  ["::127.0.0.1", "::7f00:1"],
  ["127.1", "127.1"],
])("%s is spelled %s", (host, spelled) => {
  expect(canonicalHost(host)).toBe(spelled);
});

test("loopback is 127.0.0.0/8, ::1 and localhost", () => {
  const loopback = ["127.9.9.9", "::1", "::ffff:127.0.0.1", "LocalHost"];
  expect([...loopback, "", "0.0.0.0", "::", "127.a.test"].filter(isLoopback)).toEqual(loopback);
});
