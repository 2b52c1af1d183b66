import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { readConfigFile } from "../../src/config/file.js";
import { TABLES } from "../../src/config/schema.js";
import { clientSettings, clientValues, serverSettings, serverValues } from "../../src/config/settings.js";
import { validate } from "../../src/config/validate.js";
import { sodiumReady } from "../../src/crypto/sodium.js";

await sodiumReady();
const { options } = await readConfigFile("test/config/saved/1/config.jsonc");
const key = Buffer.from(Array.from({ length: 32 }, (_, index) => index));
const ignore = () => {};
const SHARED = {
  connectTimeout: 1500,
  handshakeTimeout: 2000,
  heartbeat: 3000,
  resumeTimeout: 240_000,
  drainTimeout: 3_600_000,
  maxStreams: 5,
  maxBuffer: 6 << 20,
  maxHandshakes: 7,
  proxyProtocol: true,
  backend: "wasm",
  logLevel: "debug",
  logFormat: "json",
  logStreams: true,
};

test("a server opens the files of version 1, whole", async () => {
  const policy = {
    targets: new Map([
      ["", { host: "web", port: 80 }],
      ["db", { path: "/run/db.sock" }],
    ]),
    allow: [
      { host: { kind: "public" }, ports: { from: 443, to: 443 } },
      { host: { suffix: ".example.com" }, ports: { from: 80, to: 90 } },
      { host: { kind: "block", bits: 8 }, ports: { to: 65_535 } },
    ],
    allowReverse: [{ host: "0.0.0.0", ports: { from: 8080, to: 8080 } }],
    allowBind: true,
  };
  expect(await serverSettings(serverValues(options.server), ignore)).toMatchObject({
    ...SHARED,
    listen: [{ host: "", port: 9000 }],
    admin: { host: "127.0.0.1", port: 9090 },
    acceptProxyProtocol: true,
    maxSessions: 8,
    maxCoverRate: 9,
    keys: [{ name: "alice", key, policy }],
  });
});

test("a client opens the files of version 1, whole", async () => {
  expect(await clientSettings(clientValues(options.client), ignore)).toMatchObject({
    ...SHARED,
    key,
    remote: [
      { host: "a.example.com", port: 9000 },
      { host: "::1", port: 9000 },
    ],
    listen: [
      { address: { host: "127.0.0.1", port: 1080 }, request: { name: "" } },
      { address: { port: 5432 }, request: { name: "db" } },
      { address: { port: 2222 }, request: { endpoint: { host: "localhost", port: 22 } } },
    ],
    socks: [{ host: "127.0.0.1", port: 1081 }],
    passwords: [{ user: Buffer.from("alice"), password: Buffer.from("open:sesame") }],
    reverse: [{ bind: { host: "0.0.0.0", port: 8080 }, target: { host: "localhost", port: 3000 } }],
    stdio: { name: "db" },
    chunkSize: 512,
    coverRate: 10,
  });
});

// The file holds what version 1 made of each text. Many of them come close to a later spelling.
test.each(Object.entries(JSON.parse(readFileSync("test/config/saved/1/values.json", "utf8"))))(
  "each value of %s that version 1 accepted keeps its meaning",
  (option, cases) => {
    const [role, name] = option.split(" ");
    const asSaved = (value) =>
      JSON.parse(JSON.stringify(value, (key, part) => (key === "base" ? String(part) : part)));
    const read = (text) => asSaved([validate(TABLES[role], { [name]: text }, String)[name]].flat());
    expect(cases.map(([text]) => [text, ...read(text)])).toEqual(cases);
  },
);
