import { expect, test } from "vitest";
import { policyFromJson, policyToJson } from "../../src/access/policy-json.js";
import { serverSettings, serverValues } from "../../src/config/settings.js";
import { sodiumReady } from "../../src/crypto/sodium.js";
import { newKey } from "../helpers/files.js";

await sodiumReady();

/** The policy of each entry. */
async function policies(server, ...entries) {
  const clients = entries.map((entry, index) => ({ name: `key${index}`, key: newKey(), ...entry }));
  const { keys } = await serverSettings(serverValues({ ...server, clients }), () => {});
  return keys.map(({ policy }) => policy);
}

test("a bare name grants the server's target, of both transports unless it says /udp", async () => {
  const forward = ["dns=53", "dns=53/udp", "db=5432"];
  const found = await policies({ forward }, { forward: "dns" }, { forward: "dns/udp" });
  expect(found.map(({ targets, udpTargets }) => [[...targets.keys()], [...udpTargets.keys()]])).toEqual([
    [["dns"], ["dns"]],
    [[], ["dns"]],
  ]);
});

test("an entry with no rules reaches what the server's own reach, and may offer nothing", async () => {
  const [laptop] = await policies(
    { forward: "nas", allowSite: "a.test", allowPublish: "other" },
    {},
    { allowPublish: "nas" },
  );
  expect([laptop.services, laptop.allowSite, laptop.allowPublish]).toEqual([
    new Set(["nas"]),
    new Set(),
    new Set(),
  ]);
});

test.each([
  [{ allowSite: "a.test" }, { allowSite: "A.test." }, "may both offer a.test"],
  [{ allowSite: "*.a.test" }, { allowSite: "x.y.a.test" }, "may both offer x.y.a.test"],
  [{ allowSite: "*.x.a.test" }, { allowSite: "*.a.test" }, "may both offer *.x.a.test"],
  [{ allowSite: "*" }, { allowSite: "a.test" }, "may both offer a.test"],
  [{ allowPublish: "nas" }, { allowPublish: "nas" }, "may both offer nas"],
  [{ allowPublish: "nas" }, { forward: "nas=445" }, "both a target and in --allow-publish"],
  [{ allowPublish: "db" }, {}, "both a target and in --allow-publish"],
  [{ forward: "nas" }, {}, "neither a target"],
  [{ forward: "nas/udp" }, { allowPublish: "nas" }, "neither a UDP target"],
])("%j beside %j is a mistake", async (one, other, message) => {
  await expect(policies({ forward: "db=5432" }, one, other)).rejects.toThrow(message);
});

test("a wildcard does not cover its own domain, and one key's grants may overlap", async () => {
  expect(
    await policies({}, { allowSite: ["*.a.test", "x.a.test"] }, { allowSite: ["a.test", "*.xa.test"] }),
  ).toHaveLength(2);
});

test("a policy is the same after it has crossed to another generation", async () => {
  const [policy] = await policies(
    {},
    {
      forward: ["80/proxy-protocol", "db=unix:/run/db.sock", "dns=[::1]:53/udp", "nas"],
      allow: [
        "public",
        "public:443",
        "*.a.test:1-9",
        "b.test:*",
        "10.0.0.0/8:22",
        "[fd00::/8]:22",
        "[::ffff:1.2.3.4]:5",
      ],
      allowReverse: ["8080", "0.0.0.0:1-9/udp"],
      allowBind: true,
      allowSite: "*.a.test",
      allowPublish: "nas",
    },
  );
  expect(policyFromJson(JSON.parse(JSON.stringify(policyToJson(policy))))).toEqual(policy);
});
