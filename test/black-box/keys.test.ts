import { existsSync, readdirSync, readFileSync, statSync } from "node:fs";
import { expect, test } from "vitest";
import { fingerprint } from "../../src/crypto/key.js";
import { sodiumReady } from "../../src/crypto/sodium.js";
import { daemon, run } from "../helpers/command.js";
import { folder, newKey } from "../helpers/files.js";

await sodiumReady();
const SERVER = ["server", "--listen", "127.0.0.1:0", "--forward", 1];

test("keygen writes 64 hex digits to a new private file or to standard output, and never overwrites", async () => {
  const { root, path } = folder();
  const [toFile, toOutput] = await Promise.all([run(["keygen", path("k")]), run(["keygen"])]);
  const key = readFileSync(path("k"), "utf8");
  for (const text of [key, toOutput.stdout]) expect(text).toMatch(/^[0-9a-f]{64}\n$/);
  expect([toFile.code, toFile.stdout, statSync(path("k")).mode & 0o777]).toEqual([0, "", 0o600]);
  expect(key).not.toBe(toOutput.stdout);

  expect(await run(["keygen", path("k")])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("already exists"),
  });
  expect([readFileSync(path("k"), "utf8"), readdirSync(root)]).toEqual([key, ["k"]]);
});

test.each([0, 1, 2, 3, 4])(
  "the key comes from the flag, TUNNEL_KEY, TUNNEL_KEY_FILE, the config, the default (%i)",
  async (first) => {
    const { root, write } = folder();
    const keys = Array.from({ length: 5 }, newKey);
    write("tunnel/key", keys[4]);
    write("keys/3", keys[3]);
    const args = ["--config", write("config.json", first <= 3 ? { keyFile: "keys/3" } : {})];
    if (first === 0) args.push("--key-file", write("0", keys[0]));
    const env = {
      XDG_CONFIG_HOME: root,
      TUNNEL_KEY: first <= 1 ? keys[1] : undefined,
      TUNNEL_KEY_FILE: first <= 2 ? write("2", keys[2]) : "",
    };
    const server = await daemon([...SERVER, ...args], { env });
    expect(server.logs).toMatchObject([{ fingerprint: fingerprint(Buffer.from(keys[first], "hex")) }]);
  },
);

test("only the default key file is made when missing, and not by a command that is refused", async () => {
  const { root, path } = folder();
  const env = { XDG_CONFIG_HOME: root, TUNNEL_KEY: undefined };
  const results = await Promise.all([
    run([...SERVER, "--key-file", path("k")], { env }),
    run(["server"], { env }),
  ]);
  expect([results.map(({ code }) => code), readdirSync(root)]).toEqual([[2, 2], []]);
  await daemon(SERVER, { env });
  expect([statSync(path("tunnel")).mode & 0o777, statSync(path("tunnel/key")).mode & 0o777]).toEqual([
    0o700, 0o600,
  ]);
});

test("with a list of clients, the default key file is not made", async () => {
  const { root, path, write } = folder();
  const config = write("c.json", { server: { clients: [{ name: "a", keyFile: write("a", newKey()) }] } });
  await daemon([...SERVER, "--config", config], { env: { XDG_CONFIG_HOME: root, TUNNEL_KEY: undefined } });
  expect(existsSync(path("tunnel"))).toBe(false);
});

test("a key of the wrong length is refused without being shown", async () => {
  const short = newKey().slice(1);
  const { code, stderr } = await run(SERVER, { env: { TUNNEL_KEY: short } });
  expect([code, stderr]).toEqual([
    2,
    expect.stringMatching(/^tunnel: TUNNEL_KEY .* 63 characters .*keygen.*\n$/),
  ]);
  expect(stderr).not.toContain(short.slice(0, 16));
});

test("a key file that others can read gets a warning", async () => {
  const file = folder().write("k", newKey(), 0o644);
  const server = await daemon([...SERVER, "--key-file", file]);
  expect(await server.logged("chmod 600")).toMatchObject({ level: "warn", file });
});
