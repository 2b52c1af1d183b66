import { expect, test } from "vitest";
import { candidates, parseHosts, parseNsswitch, parseResolvConf } from "../../../src/net/names/rules.js";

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
  ["search .", {}, { search: [] }],
  ["options ndots:2 ndots:5\noptions timeout:99 attempts:0", {}, { ndots: 5, timeout: 30_000, tries: 1 }],
  ["options ndots:many", {}, { ndots: 1 }],
  [
    "search a.test\noptions ndots:5",
    { LOCALDOMAIN: "b.test", RES_OPTIONS: "ndots:0" },
    { search: ["b.test"], ndots: 0 },
  ],
])("resolv.conf %j with the variables %j", (text, env, rules) => {
  expect(parseResolvConf(text, env, "box.home.test")).toMatchObject(rules);
});

test.each([
  ["", "dns"],
  ["passwd: ldap\nhosts:  files dns", "dns"],
  ["hosts: files mdns4_minimal [NOTFOUND=return] dns myhostname", "dns_first"],
  ["hosts: mymachines resolve [!UNAVAIL=return] files myhostname dns", "dns_first"],
  ["hosts: files ldap dns", "system_first"],
  ["hosts: files # dns", "system"],
])("nsswitch.conf %j means %s", (text, source) => {
  expect(parseNsswitch(text)).toBe(source);
});

test.each([
  ["db", 1, ["db.a", "db.b", "db"]],
  ["db.eu", 1, ["db.eu", "db.eu.a", "db.eu.b"]],
  ["db.eu", 5, ["db.eu.a", "db.eu.b", "db.eu"]],
  ["db.", 5, ["db."]],
])("%s with ndots:%i is searched as %j", (name, ndots, names) => {
  expect(candidates(name, { search: ["a", "b"], ndots })).toEqual(names);
});
