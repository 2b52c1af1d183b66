import { describe, expect, onTestFinished, test } from "vitest";
import { lookUpOperatorName, lookUpPeerName } from "../../../src/net/names/look-up.js";
import { SystemLookups } from "../../../src/net/names/system.js";
import { nameServer } from "../../helpers/name-server.js";
import { sleep, until } from "../../helpers/wait.js";

const table = (entries) => (name) => entries[name] ?? (name.startsWith("dead") ? "silence" : "unknown");

/** A machine with these name servers. Its system has one thread, knows `known`, and stalls on "dead" names. */
async function machine(zones, rules = {}, known = {}, lookUp = lookUpPeerName) {
  const servers = await Promise.all(zones.map(nameServer));
  const systemAsked = [];
  const system = new SystemLookups(1, async (name) => {
    systemAsked.push(name);
    return name.startsWith("dead") ? new Promise(() => {}) : (known[name] ?? []);
  });
  const usual = { hosts: new Map(), source: "dns", search: [], ndots: 1, timeout: 30_000, tries: 1 };
  const all = { ...usual, servers: servers.map(({ address }) => address), ...rules };
  function find(name, control = new AbortController()) {
    onTestFinished(() => control.abort());
    return lookUp(name, control.signal, all, system).catch(() => "failed");
  }
  return { find, asked: servers[0].asked, systemAsked };
}

describe("where the files tell how names are found", () => {
  test("both families are given", async () => {
    const { find } = await machine([table({ "a.test": ["127.0.0.2", "::1"] })]);
    expect((await find("a.test")).sort()).toEqual(["127.0.0.2", "::1"]);
  });

  test("the hosts file and loose addresses need no query", async () => {
    const { find, asked } = await machine([table({})], { hosts: new Map([["db", ["127.0.0.2"]]]) });
    expect([await find("DB."), await find("127.1"), await find("0x7f000003"), asked.size]).toEqual([
      ["127.0.0.2"],
      ["127.0.0.1"],
      ["127.0.0.3"],
      0,
    ]);
  });

  test("the search list is followed past names that are unknown, empty or failing", async () => {
    const zone = table({
      "db.b.test": [],
      "db.c.test": "failure",
      "db.d.test": ["127.0.0.2"],
      db: ["127.0.0.3"],
    });
    const { find, asked, systemAsked } = await machine([zone], {
      search: ["a.test", "b.test", "c.test", "d.test"],
    });
    expect(await find("db")).toEqual(["127.0.0.2"]);
    expect([...asked]).toEqual(["db.a.test", "db.b.test", "db.c.test", "db.d.test"]);
    expect([await find("none"), systemAsked]).toEqual([[], []]);
  });

  test("silence does not turn a name into another host's", async () => {
    const zone = table({ "dead.test.lan": ["127.0.0.2"] });
    const { find } = await machine([zone], { search: ["lan"], timeout: 50 });
    expect(await find("dead.test")).toBe("failed");
  });

  test("a silent search domain ends the search, but the name is still tried as it is", async () => {
    const zone = table({ "db.eu.a.test": "silence", "db.eu.b.test": ["127.0.0.2"], "db.eu": ["127.0.0.3"] });
    const { find } = await machine([zone], {
      search: ["a.test", "b.test"],
      ndots: 5,
      timeout: 200,
      tries: 2,
    });
    expect(await find("db.eu")).toEqual(["127.0.0.3"]);
  });

  test.each([
    ["silence", ["ipv4", "ipv6"]],
    ["silence", ["ipv4"]],
    ["silence", ["ipv6"]],
    ["failure", ["ipv4", "ipv6"]],
    ["failure", ["ipv6"]],
  ])("after one %s for %j, the query is sent again", async (mishap, families) => {
    const pending = new Set(families);
    const zone = (_name, family) => (pending.delete(family) ? mishap : ["127.0.0.2", "::1"]);
    const { find } = await machine([zone], { timeout: 200, tries: 5 });
    expect((await find("a.test")).sort()).toEqual(["127.0.0.2", "::1"]);
  });

  test("quick denials of the search domains do not shorten the wait for a slow answer", async () => {
    const zone = (name) => (name === "db.eu" ? sleep(1200).then(() => ["127.0.0.2"]) : "unknown");
    const { find } = await machine([zone], {
      search: ["a.test", "b.test", "c.test"],
      ndots: 5,
      timeout: 5000,
    });
    expect(await find("db.eu")).toEqual(["127.0.0.2"]);
  });

  test("a server that fails gives way to the next", async () => {
    const { find } = await machine([() => "failure", table({ "a.test": ["127.0.0.2"] })]);
    expect([await find("a.test"), await find("b.test")]).toEqual([["127.0.0.2"], []]);
  });

  test.each(["ipv4", "ipv6"])("a server that answers only for %s is enough", async (answered) => {
    const zone = (_name, family) => (family === answered ? ["127.0.0.2", "::1"] : "silence");
    const { find } = await machine([zone], { timeout: 300 });
    expect(await find("a.test")).toEqual([answered === "ipv4" ? "127.0.0.2" : "::1"]);
  });

  test("stalled names hold up no other, and each stops when it is withdrawn", async () => {
    const { find, asked } = await machine([table({ "good.test": ["127.0.0.2"] })]);
    const controls = Array.from({ length: 40 }, () => new AbortController());
    let settled = 0;
    const stalled = controls.map((control, index) =>
      find(`dead${index}.test`, control).finally(() => settled++),
    );
    await until(() => asked.size === 40);
    expect([await find("good.test"), settled]).toEqual([["127.0.0.2"], 0]);
    for (const control of controls) control.abort();
    await until(() => settled === 40, "the look-ups to stop", 4000);
    expect(new Set(await Promise.all(stalled))).toEqual(new Set(["failed"]));
  });
});

describe("where the system knows more", () => {
  const zone = table({ "both.test": ["127.0.0.2"], "printer.local": "silence" });
  const known = { "both.test": ["127.0.0.3"], vm: ["127.0.0.4"], "printer.local": ["127.0.0.5"] };

  test("it is asked for names that DNS lacks, and first for multicast ones", async () => {
    const { find } = await machine([zone], { source: "dns_first" }, known);
    const found = [await find("both.test"), await find("vm"), await find("printer.local")];
    expect(found.flat()).toEqual(["127.0.0.2", "127.0.0.4", "127.0.0.5"]);
  });

  test("its own zones count, and DNS stands in only for a name that is stuck behind another", async () => {
    const { find, asked } = await machine([zone], { source: "system_first" }, known);
    expect([await find("both.test"), asked.size]).toEqual([["127.0.0.3"], 0]);
    void find("dead.test");
    expect(await find("both.test")).toEqual(["127.0.0.2"]);
  });

  test("a name that is withdrawn while it waits is never asked for", async () => {
    const { find, asked, systemAsked } = await machine([zone], { source: "system" }, known);
    const control = new AbortController();
    const found = Promise.all([find("both.test"), find("printer.local", control), find("vm")]);
    control.abort();
    expect(await found).toEqual([["127.0.0.3"], [], ["127.0.0.4"]]);
    expect([systemAsked, asked.size]).toEqual([["both.test", "vm"], 0]);
  });
});

describe("a name that the operator wrote", () => {
  const zone = table({ "both.test": ["127.0.0.2"], "inside.test": "silence" });
  const known = { "both.test": ["127.0.0.3"], "inside.test": ["127.0.0.4"] };

  test("means what the system says, whatever the name servers say or fail to say", async () => {
    const { find, asked } = await machine([zone], {}, known, lookUpOperatorName);
    const found = [await find("both.test"), await find("inside.test"), await find("none.test")];
    expect([found, asked.size]).toEqual([[["127.0.0.3"], ["127.0.0.4"], []], 0]);
  });

  test("is still found while stalled names hold the system's threads", async () => {
    const hosts = new Map([["db", ["127.0.0.5"]]]);
    const { find } = await machine([zone], { hosts }, known, lookUpOperatorName);
    void find("dead.test");
    expect(await Promise.all([find("both.test"), find("db")])).toEqual([["127.0.0.2"], ["127.0.0.5"]]);
  });
});
