import { readFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { gather } from "../../src/cli/sources.js";
import { misspelledVariables } from "../../src/config/environment.js";
import { readConfigFile } from "../../src/config/file.js";
import { readKeyFile, readPasswordFile } from "../../src/config/secrets.js";
import { folder } from "../helpers/files.js";
import { bytesOf } from "../helpers/random.js";

const EXAMPLE = readFileSync("config.example.json", "utf8");
const KEY = bytesOf(3, 32);
const utf16 = (text) => Buffer.from(text, "utf16le");
const save = (content) => folder().write("file", content);
const ignore = () => {};

describe.each([
  ["a byte-order mark", (text) => `\ufeff${text}`],
  ["UTF-16, little-endian", (text) => utf16(`\ufeff${text.replaceAll("\n", "\r\n")}`)],
  ["UTF-16, big-endian", (text) => utf16(`\ufeff${text}`).swap16()],
  ["UTF-16 with no mark", utf16],
  ["CRLF", (text) => text.replaceAll("\n", "\r\n")],
  ["CR", (text) => text.replaceAll("\n", "\r")],
  ["stray blank lines and spaces", (text) => `\n \n${text.replaceAll("\n", " \t\n\n")}`],
  ["no last line end", (text) => text.trimEnd()],
])("saved with %s", (_name, vary) => {
  test("a config file gives the same options", async () => {
    expect(await readConfigFile(save(vary(EXAMPLE)))).toEqual(await readConfigFile(save(EXAMPLE)));
  });

  test("a key file gives the same key", async () => {
    expect(await readKeyFile(save(vary(`${KEY.toString("hex")}\n`)), ignore)).toEqual(KEY);
  });

  test("a password file gives the same passwords", async () => {
    const passwords = await readPasswordFile(save(vary("zoë:pa:ss wörd\n# bob:gone\nann:#1\n")), ignore);
    expect(passwords.map(({ user, password }) => [`${user}`, `${password}`])).toEqual([
      ["zoë", "pa:ss wörd"],
      ["ann", "#1"],
    ]);
  });
});

test.each(["hex", "base64", "base64url"])("a key may be in %s", async (encoding) => {
  const text = KEY.toString(encoding);
  expect(await readKeyFile(save(encoding === "hex" ? text.toUpperCase() : text), ignore)).toEqual(KEY);
});

test.each([
  ["an empty file", "", "0 characters"],
  ["a passphrase", "correct horse battery staple", "25 characters"],
  ["hex cut to the length of base64", KEY.toString("hex").slice(0, 43), "43 characters"],
  ["raw bytes", KEY, "not UTF-8 or UTF-16"],
])("%s is not a key", async (_name, content, hint) => {
  await expect(readKeyFile(save(content), ignore)).rejects.toThrow(hint);
});

test("an endless file is refused", async () => {
  await expect(readKeyFile("/dev/zero", ignore)).rejects.toThrow("over 4 MiB");
});

test("a bad password line is named by its number, and not shown", async () => {
  const error = await readPasswordFile(save("ann:fine\nhunter2\n"), ignore).catch((error) => error);
  expect(error.message).toMatch(/file:2: expected user:password/);
  expect(error.message).not.toContain("hunter2");
  await expect(readPasswordFile(save(Buffer.from("zoë:x", "latin1")), ignore)).rejects.toThrow(
    "save it as UTF-8",
  );
});

test("a config may have comments and trailing commas, and its paths are relative to it", async () => {
  const { root, write } = folder();
  const file = write(
    "etc/config.json",
    `{ // shared
      "keyFile": "shared.key", "heartbeat": 1,
      "server": { "forward": ["a=unix:a.sock", "unix:/b.sock",], "clients": [{ "name": "x", "keyFile": "../x" }], },
      /* its own */ "client": { "heartbeat": 2, "listen": "unix:c.sock=db", "socksAuthFile": "pw" },
    }`,
  );
  const keyFile = `${root}/etc/shared.key`;
  expect((await readConfigFile(file)).options).toEqual({
    server: {
      keyFile,
      heartbeat: 1,
      forward: [`a=unix:${root}/etc/a.sock`, "unix:/b.sock"],
      clients: [{ name: "x", keyFile: `${root}/x` }],
    },
    client: { keyFile, heartbeat: 2, listen: `unix:${root}/etc/c.sock=db`, socksAuthFile: `${root}/etc/pw` },
  });
});

test.each([
  ['{"server": {"alow": []}}', ':1:13: server.alow: unknown option (did you mean "allow"?)'],
  ['{"server": {"allow-bind": true}}', 'did you mean "allowBind"?'],
  ['{"sever": {}}', 'did you mean "server"?'],
  ['{"server": {"client": []}}', 'did you mean "clients"?'],
  [
    '{"server": {"clients": [{"name": "a", "keyFile": "k", "forwards": []}]}}',
    'server.clients[0].forwards: unknown option (did you mean "forward"?)',
  ],
  ['{"server": {"allow": [],\n"allow": "public"}}', ":2:1: server.allow: this key is repeated"],
  ['{"allowReverse": "public"}', "belongs in the server section"],
  ['{"server": {"socks": 1}}', "belongs in the client section"],
  ['{"server": {"clients": [{"name": "a"}]}}', 'needs a "name" and a "keyFile"'],
  ['{"server": {"clients": [{"name": "a", "key": "00"}]}}', "clients[0].key: unknown option"],
  ['{"server": {"clients": [{"name": "a\\u001b", "keyFile": "k"}]}}', "printable"],
  [
    '{"server": {"clients": [{"name": "a", "keyFile": "k"}, {"name": "a", "keyFile": "l"}]}}',
    "two clients are named",
  ],
  ['{"server": {"clients": null}}', "server.clients: expected"],
  ['{"client": {"socksAuthFile": ""}}', "not a path"],
  ['{"client": {"socksAuthFile": null}}', "found null"],
  ['{"__proto__": {"allow": "public"}}', "unknown option"],
  ['{"server": []}', "expected an object"],
  ["[]", "expected an object"],
  ["", "the file is empty"],
  ["{“server”: {}}", "straight double quotes"],
  ["{} {}", "not valid JSON"],
  ["[".repeat(100_000), "nested too deeply"],
])("a config is refused with its cause (case %#)", async (text, message) => {
  await expect(readConfigFile(save(text))).rejects.toMatchObject({
    code: "BAD_CONFIG",
    message: expect.stringContaining(message),
  });
});

test("flags beat the environment, which beats the file, and a list is replaced whole", async () => {
  const config = save({
    heartbeat: 1,
    maxStreams: 1,
    drainTimeout: 1,
    server: { allow: ["public"], allowBind: true },
  });
  const environment = {
    TUNNEL_CONFIG: config,
    TUNNEL_HEARTBEAT: "2",
    TUNNEL_MAX_STREAMS: "2",
    TUNNEL_DRAIN_TIMEOUT: "",
    TUNNEL_ALLOW: "a:1,b:2",
  };
  expect((await gather("server", { heartbeat: "3", allowBind: false }, environment)).options).toMatchObject({
    heartbeat: "3",
    maxStreams: "2",
    drainTimeout: 1,
    allow: ["a:1", "b:2"],
    allowBind: false,
  });
  await expect(gather("server", {}, { TUNNEL_HEARTBEAT: "soon" })).rejects.toThrow("TUNNEL_HEARTBEAT: ");
});

test("a misspelled variable is pointed out, and those that Kubernetes sets are not", () => {
  const environment = {
    TUNNEL_SOCKS_AUTH_FIEL: "x",
    TUNNEL_PORT: "x",
    TUNNEL_SERVICE_HOST: "x",
    TUNNEL_KEY: "x",
  };
  expect(misspelledVariables(environment)).toEqual([
    { variable: "TUNNEL_SOCKS_AUTH_FIEL", meant: "TUNNEL_SOCKS_AUTH_FILE" },
  ]);
});

test("a socket that was passed to another process is not taken", async () => {
  const listenWith = async (pid) =>
    (await gather("server", { listen: "1" }, { LISTEN_FDS: "1", LISTEN_PID: String(pid) })).options.listen;
  expect([await listenWith(process.pid), await listenWith(process.pid + 1)]).toEqual([["fd:3"], "1"]);
});
