import { expect, test } from "vitest";
import { candidates, hostsLine, parseHosts, parseResolvConf, rulesOf } from "../../../src/net/names/rules.js";

test("a hosts file gives every address of a name or an alias, whatever its case and line ends", () => {
  const text = "# 10.0.0.9 db\r\n10.0.0.1\tDB.example db # old\r\n\nnonsense db\n  fd00::1 db\n";
  expect([...parseHosts(text)]).toEqual([
    ["db.example", ["10.0.0.1"]],
    ["db", ["10.0.0.1", "fd00::1"]],
  ]);
});

test.each([
  ["", {}, { search: ["home.test"], ndots: 1, timeout: 5000, tries: 2 }],
  ["domain a.test\nsearch b.test c.test.\n;search d.test", {}, { search: ["b.test", "c.test"] }],
  ["search . a.test", {}, { search: ["", "a.test"] }],
  ["search a.test\nsearch\n search b.test", {}, { search: ["a.test"] }],
  ["domain a.test b.test", {}, { search: ["a.test"] }],
  ["nameserver nonsense", {}, { servers: ["127.0.0.1"] }],
  [
    "nameserver 127.2 # ours\nnameserver ::1\nnameserver 127.0.0.3\nnameserver 127.0.0.4",
    {},
    { servers: ["127.0.0.2", "::1", "127.0.0.3"], needsSystem: false },
  ],
  ["nameserver fe80::1%eth0", {}, { servers: [], needsSystem: true }],
  ["options use-vc", {}, { needsSystem: true }],
  ["options ndots:2 ndots:5\noptions timeout:99 attempts:0", {}, { ndots: 5, timeout: 30_000, tries: 1 }],
  ["options ndots:many timeout:3s", {}, { ndots: 0, timeout: 3000 }],
  [
    "search a.test\noptions ndots:5",
    { LOCALDOMAIN: "b.test", RES_OPTIONS: "ndots:0" },
    { search: ["b.test"], ndots: 0 },
  ],
])("resolv.conf %j with the variables %j", (text, env, rules) => {
  expect(parseResolvConf(text, env, "box.home.test")).toMatchObject(rules);
});

test.each([
  ["", "", "dns", true],
  ["passwd: ldap\nhosts:  files\tdns", "", "dns", true],
  ["hosts: files dns", "options use-vc", "system_first", true],
  ["hosts: files mdns4_minimal [NOTFOUND=return] dns myhostname", "", "dns_first", true],
  [
    "hosts: mymachines resolve [!UNAVAIL=return] files myhostname dns",
    "nameserver 127.0.0.53",
    "dns_first",
    true,
  ],
  ["hosts: files resolve [!UNAVAIL=return] dns", "nameserver 127.0.0.1", "system_first", true],
  ["hosts: files ldap dns", "", "system_first", true],
  ["hosts: dns files", "", "system_first", false],
  ["hosts: dns", "", "dns", false],
  ["hosts: files [NOTFOUND=return] dns", "", "system", true],
  ["hosts: files dns\nhosts: files # dns", "", "system", true],
])(
  "nsswitch.conf %j with resolv.conf %j means %s, and the hosts file first: %s",
  (nsswitch, conf, source, hostsFirst) => {
    const rules = rulesOf(hostsLine(nsswitch), parseHosts("127.0.0.2 db"), parseResolvConf(conf, {}, "box"));
    expect([rules.source, rules.hosts.has("db")]).toEqual([source, hostsFirst]);
  },
);

test.each([
  ["db", 1, ["db.a", "db.b", "db"]],
  ["db.eu", 1, ["db.eu", "db.eu.a", "db.eu.b"]],
  ["db.eu", 5, ["db.eu.a", "db.eu.b", "db.eu"]],
  ["db.", 5, ["db."]],
])("%s with ndots:%i is searched as %j", (name, ndots, names) => {
  expect(candidates(name, { search: ["a", "b"], ndots })).toEqual(names);
});
