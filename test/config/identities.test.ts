import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { readConfigFile } from "../../src/config/file.js";
import { clientSettings, clientValues, serverValues } from "../../src/config/settings.js";
import { keyPairOf } from "../../src/crypto/identity.js";
import { readRoster } from "../../src/members/roster.js";
import { Sightings } from "../../src/members/sightings.js";
import { parseToken } from "../../src/members/token.js";
import { folder, newKey } from "../helpers/files.js";
import { newIdentity } from "../helpers/members.js";

const SAVED = "test/config/saved/2";
const ignore = () => {};
const pair = (byte) => keyPairOf(Buffer.alloc(32, byte));
const client = async (options) => clientSettings(clientValues({ remote: 1, ...options }), ignore);
const server = async (options) => readRoster(serverValues({ forward: "db=5432", ...options }), ignore);
const token = readFileSync(`${SAVED}/token.txt`, "utf8").trim();

test("a saved state opens, whole", async () => {
  const roster = await server({ membersOnly: true, state: `${SAVED}/state` });
  expect(roster.settings.identity).toEqual(pair(1));
  expect(roster.entries).toMatchObject([
    { kind: "remotes", remotes: ["host:9000", "wss://example.com/door"] },
    { kind: "member", name: "laptop", key: pair(2).publicKey, expires: Infinity },
    { kind: "member", name: "home", key: pair(3).publicKey, expires: Date.UTC(2130, 0, 31) },
    { kind: "invitation", name: "guest", key: pair(4).publicKey, validUntil: Date.UTC(2130, 0, 2) },
    { kind: "spent", key: pair(5).publicKey, by: pair(2).publicKey, validUntil: Date.UTC(2130, 0, 2) },
  ]);
  const [laptop, home, guest] = roster.describeAll();
  expect([laptop.rules.forward, laptop.ownRules, guest.ownRules]).toEqual([["db"], true, false]);
  expect(home.rules).toEqual({
    forward: ["dns=localhost:53/udp"],
    allow: ["10.0.0.0/8:22"],
    allowReverse: ["8080"],
    allowBind: true,
    allowSite: ["*.example.com"],
    allowPublish: ["nas"],
    maxRate: "16Mbit",
  });
  const sightings = new Sightings();
  await sightings.read(`${SAVED}/state`);
  expect(sightings.get(laptop.fingerprint)).toEqual({
    time: "2026-01-02T03:04:05.678Z",
    address: "192.0.2.1:50000",
  });
});

test("a saved profile, its identity and a saved token open, whole", async () => {
  const { options } = await readConfigFile(`${SAVED}/profiles/host.json`);
  expect(await client(options.client)).toMatchObject({
    credential: { identity: pair(2), serverKey: pair(1).publicKey },
    remote: [
      { host: "host", port: 9000 },
      { host: "example.com", port: 443 },
    ],
  });
  expect(parseToken(token)).toEqual({
    serverKey: pair(1).publicKey,
    invitation: pair(4),
    validUntil: Date.UTC(2130, 0, 2),
    remotes: ["host:9000", "wss://example.com/door"],
  });
});

test("a key of the wrong kind is refused wherever it is put, by its kind and without its text", async () => {
  const { write } = folder();
  const [own, other] = [newIdentity(), newIdentity()];
  const texts = {
    "a shared key": newKey(),
    "an identity": readFileSync(other.file, "utf8"),
    "a public key": other.publicKey,
    "an invitation's token": token,
  };
  const places = [
    ["a shared key", (text) => client({ key: text })],
    ["a shared key", (text) => client({ keyFile: write("file", `# mine\n${text}`) })],
    ["an identity", (text) => client({ identity: write("file", text), serverKey: own.publicKey })],
    ["an identity", (text) => server({ membersOnly: true, identity: write("file", text) })],
    ["a public key", (text) => client({ identity: own.file, serverKey: text })],
    ["a public key", (text) => server({ identity: own.file, clients: [{ name: "a", publicKey: text }] })],
  ];
  for (const [wanted, use] of places) {
    await use(texts[wanted]);
    for (const [kind, text] of Object.entries(texts).filter(([each]) => each !== wanted)) {
      const { message } = await use(text).catch((error) => error);
      expect(message).toContain(`holds ${kind}, not ${wanted}`);
      expect(message).not.toContain(text.slice(20, 40));
    }
  }
  for (const identity of [texts["an identity"], `# A secret.\n${texts["an identity"]}`])
    await expect(client({ identity })).rejects.toThrow("an identity was given in place of a file's path");
});

test("options that cannot go together say so", async () => {
  const [own, other] = [newIdentity(), newIdentity()];
  const listing = (entry) => ({ clients: [{ name: "a", ...entry }] });
  for (const [role, options, message] of [
    [client, { identity: own.file }, "--identity needs --server-key"],
    [client, { key: newKey(), serverKey: own.publicKey }, "--server-key needs --identity"],
    [client, { identity: own.file, keyFile: "key" }, "either an --identity or a shared key"],
    [client, { identity: own.file, serverKey: other.publicKey.slice(0, -1) }, "a damaged public key"],
    [server, { membersOnly: true, keyFile: "key" }, "--members-only accepts no shared key"],
    [server, { membersOnly: true, ...listing({ key: newKey() }) }, 'the client "a" has one'],
    [server, listing({ publicKey: other.publicKey }), "needs the server to have --identity"],
    [server, listing({ publicKey: other.publicKey, keyFile: "key" }), "has both"],
    [server, { identity: own.file, ...listing({ publicKey: own.publicKey }) }, "the server's own public key"],
  ]) {
    await expect(role(options)).rejects.toThrow(message);
  }
});
