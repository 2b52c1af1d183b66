import { describe, expect, test } from "vitest";
import { permitted, reverseAddress, worthResolving } from "../../src/access/rules.js";
import { parseReverseRule, parseRule } from "../../src/net/rule.js";

// Pure functions: nothing here is looked up or dialled.

const decide = (rule, host, resolved = [host], port = 80) =>
  permitted([parseRule(rule)], { host, port }, resolved);

test("with no rule, nothing is permitted", () => {
  expect(permitted([], { host: "127.0.0.1", port: 80 }, ["127.0.0.1"])).toEqual([]);
});

test.each([
  ["10.0.0.1:80", [80], [79, 81]],
  ["10.0.0.1:80-82", [80, 82], [79, 83]],
  ["10.0.0.1:*", [1, 65_535], []],
])("%s permits the ports %j and not %j", (rule, inside, outside) => {
  const allowed = (port) => decide(rule, "10.0.0.1", undefined, port).length > 0;
  expect([...inside, ...outside].filter(allowed)).toEqual(inside);
});

test("one rule's host does not combine with another's port", () => {
  const rules = ["10.0.0.1:80", "10.0.0.2:443"].map(parseRule);
  expect(permitted(rules, { host: "10.0.0.1", port: 443 }, ["10.0.0.1"])).toEqual([]);
});

test("a BIND that names no port is judged on its host", () => {
  expect(decide("10.0.0.1:21", "10.0.0.1", undefined, "any")).toEqual(["10.0.0.1"]);
  expect(decide("10.0.0.1:21", "10.0.0.2", undefined, "any")).toEqual([]);
});

describe("a name rule", () => {
  test.each([
    ["db.test:80", ["db.test", "DB.Test", "db.test."], ["xdb.test", "a.db.test", "db.test.x", "10.0.0.1"]],
    ["*.a.test:80", ["x.a.test", "x.y.A.test."], ["a.test", "xa.test", "x.a.test.x", "::1%x.a.test"]],
  ])("%s matches %j and not %j", (rule, matching, others) => {
    const hosts = [...matching, ...others];
    expect(hosts.filter((host) => decide(rule, host, ["10.0.0.1"]).length > 0)).toEqual(matching);
    expect(hosts.filter((host) => worthResolving([parseRule(rule)], { host, port: 80 }))).toEqual(matching);
  });

  test("trusts whatever its name resolves to", () => {
    expect(decide("db.test:80", "db.test", ["127.0.0.1", "::1"])).toEqual(["127.0.0.1", "::1"]);
  });
});

describe("an address rule", () => {
  test.each([
    [
      "10.0.0.0/8:80",
      ["10.0.0.0", "10.255.255.255", "::ffff:a00:1"],
      ["9.255.255.255", "11.0.0.0", "::a00:1"],
    ],
    ["10.0.0.1:80", ["::FFFF:10.0.0.1", "0:0:0:0:0:ffff:a00:1"], ["::10.0.0.1", "::10.0.0.1%1", "10.0.0.10"]],
    ["[fd00::/8]:80", ["fd00::1", "FDFF:0::1"], ["fc00::1", "fd00::1%eth0", "253.0.0.1"]],
    ["[::/0]:80", ["::1"], ["127.0.0.1", "::ffff:127.0.0.1"]],
    ["0.0.0.0/0:80", ["127.0.0.1"], ["::1"]],
    ["[::ffff:10.0.0.0/104]:80", ["10.1.2.3"], ["11.1.2.3"]],
    ["127.0.0.1:80", ["127.0.0.1"], ["0.0.0.0", "::", "::1", "127.0.0.2"]],
  ])("%s matches %j and not %j", (rule, matching, others) => {
    expect([...matching, ...others].filter((host) => decide(rule, host).length > 0)).toEqual(matching);
  });

  test("keeps only the answers that it matches, spelled as they will be dialled", () => {
    expect(decide("10.0.0.0/8:80", "a.test", ["127.0.0.1", "::ffff:10.0.0.1", "::1"])).toEqual(["10.0.0.1"]);
  });

  test.each([
    "127.1",
    "2130706433",
    "0x7f000001",
    "0177.0.0.1",
    "127.0.0.1.",
    "10.0.0.1.a.test",
    "010.0.0.1",
  ])("judges %s by what it resolves to, never by how it looks", (host) => {
    for (const rule of ["public", "10.0.0.0/8:*", "177.0.0.0/8:*"]) {
      expect(decide(rule, host, ["127.0.0.1"])).toEqual([]);
      expect(decide(rule, host, [host])).toEqual([]);
    }
  });
});

describe("the rule public", () => {
  const permits = (addresses) => addresses.split(/\s+/).filter((host) => decide("public", host).length > 0);

  test("permits globally routable addresses", () => {
    const global =
      "1.1.1.1 100.63.255.255 100.128.0.0 172.32.0.0 223.255.255.255 ::ffff:1.1.1.1 2606:4700::1";
    expect(permits(global)).toEqual(global.split(" "));
  });

  test.each([
    ["this host", "0.0.0.0 0.1.2.3 127.0.0.1 127.255.255.254 :: ::1"],
    ["private networks", "10.0.0.1 172.16.0.1 172.31.255.255 192.168.0.1 100.64.0.1 fc00::1 fd00::1 fec0::1"],
    ["link-local addresses", "169.254.0.1 169.254.169.254 fe80::1 fe80::1%eth0 2606:4700::1%eth0"],
    ["multicast and broadcast", "224.0.0.1 239.255.255.255 255.255.255.255 ff02::1"],
    ["reserved blocks", "192.0.0.1 192.88.99.1 198.18.0.1 240.0.0.1 100::1 2001:2::1 2001:10::1 5f00::1"],
    ["documentation blocks", "192.0.2.1 198.51.100.1 203.0.113.1 2001:db8::1 3fff::1"],
    ["IPv4 inside IPv6", "::ffff:127.0.0.1 ::ffff:a00:1 ::127.0.0.1 ::1.1.1.1 ::ffff:0:7f00:1"],
    ["translated IPv4", "64:ff9b::7f00:1 64:ff9b:1::1 2002:7f00:1:: 2001::1"],
  ])("refuses %s", (_what, addresses) => {
    expect(permits(addresses)).toEqual([]);
  });

  test("judges a NAT64 address by the IPv4 address inside, which no other rule does", () => {
    const inside = ["1.1.1.1", "10.0.0.1", "127.0.0.1", "169.254.0.1", "192.0.2.1", "224.0.0.1", "0.0.0.0"];
    expect(permits(inside.map((ip) => `64:ff9b::${ip}`).join(" "))).toEqual(["64:ff9b::1.1.1.1"]);
    expect(decide("public", "a.test", ["64:ff9b::101:101"])).toEqual(["64:ff9b::101:101"]);
    expect(permits("64:ff9b:1::101:101 64:ff9b::1:101:101 64:ff9b::101:101%eth0")).toEqual([]);
    expect(decide("1.1.1.1:80", "64:ff9b::101:101")).toEqual([]);
  });

  test("can be held to some ports", () => {
    expect([443, 80].map((port) => decide("public:443", "1.1.1.1", undefined, port))).toEqual([
      ["1.1.1.1"],
      [],
    ]);
  });
});

test.each([
  ["8080", "", "127.0.0.1"],
  ["8000-9000", "::1", "::1"],
  ["*", "127.0.0.2", "127.0.0.2"],
  ["0.0.0.0:8080", "", "127.0.0.1"],
  ["0.0.0.0:8080", "0.0.0.0", "0.0.0.0"],
  ["[2001:DB8:0::1]:8080", "2001:db8::1", "2001:db8::1"],
  ["8081", "", undefined],
  ["8080", "0.0.0.0", undefined],
  ["8080", "::", undefined],
  ["8080", "::ffff:0.0.0.0", undefined],
  ["8080", "localhost", undefined],
  ["8080", "127.a.test", undefined],
  ["0.0.0.0:8080", "192.0.2.1", undefined],
  ["192.0.2.1:8080", "0.0.0.0", undefined],
  ["192.0.2.1:8081", "192.0.2.1", undefined],
])("under --allow-reverse %s, a client that asks for port 8080 on %j gets %s", (rule, host, bound) => {
  expect(reverseAddress([parseReverseRule(rule)], { host, port: 8080 })?.host).toBe(bound);
});

test.each([
  ["8080", [true, false]],
  ["8080/udp", [false, true]],
])("--allow-reverse %s opens a port for TCP and for UDP: %j", (rule, expected) => {
  const opens = (udp) =>
    reverseAddress([parseReverseRule(rule)], { host: "", port: 8080 }, udp) !== undefined;
  expect([false, true].map(opens)).toEqual(expected);
});
