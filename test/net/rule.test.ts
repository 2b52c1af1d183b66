import { expect, test } from "vitest";
import { parseReverseRule, parseRule } from "../../src/net/rule.js";

test.each([
  ["public", { kind: "public" }, 0, 65_535],
  ["public:443", { kind: "public" }, 443, 443],
  ["DB.test.:1-2", { kind: "name", name: "db.test" }, 1, 2],
  ["*.A.test:*", { kind: "suffix", suffix: ".a.test" }, 0, 65_535],
  ["10.0.0.1:22", { kind: "block", bits: 32 }, 22, 22],
  ["[fd00::/8]:22", { kind: "block", bits: 8 }, 22, 22],
  ["[fd00::]/8:22", { kind: "block", bits: 8 }, 22, 22],
])("%s is a rule", (text, host, from, to) => {
  expect(parseRule(text)).toMatchObject({ host, ports: { from, to } });
});

test.each([
  ["needs a host and ports", ["80", "db.test", "*", ""]],
  ["is not a port", ["db.test:", "db.test:65536", "db.test:80,443", "db.test:-80"]],
  ["runs backwards", ["db.test:90-80"]],
  ["is not an address", ["fd00::1:22", "http://db.test"]],
  ["is not a host", [":80", "*:80", "*.:80", "a*.test:80", "a.*.test:80", "[fe80::1%eth0]:22"]],
  ["is not a host", ["10.0.0.0/33:80", "10.0.0.0/:80", "[::/129]:80", "[::ffff:0:0/95]:80", "10/8:80"]],
  ["is not a host", ["127.1:80", "2130706433:80", "0x7f000001:80", "010.0.0.1:80", "*.0.0.1:80"]],
])("the error says %j for %j", (message, rules) => {
  for (const rule of rules) expect(() => parseRule(rule), rule).toThrow(message);
});

test("a reverse rule names an address or none, never a name", () => {
  const hosts = ["80", "localhost:80", "[0::0]:80", "*:80"].map((text) => parseReverseRule(text).host);
  expect(hosts).toEqual([undefined, "127.0.0.1", "::", "0.0.0.0"]);
  for (const text of ["db.test:80", `[::1%${"z".repeat(300)}]:80`]) {
    expect(() => parseReverseRule(text)).toThrow("is not an IP address");
  }
});
