import { existsSync } from "node:fs";
import { expect, test } from "vitest";
import manifest from "../package.json" with { type: "json" };
import { version } from "../src/version.js";
import { account, daemon, run } from "./helpers/command.js";

test("the version is the one in package.json", () => {
  expect(version()).toBe(manifest.version);
});

test("version prints just that, and with --verbose the commit, the Node and the back end", async () => {
  const [plain, verbose] = await Promise.all([
    run(["version"]),
    run(["version", "--verbose"], { env: { TUNNEL_BACKEND: "wasm" } }),
  ]);
  expect(plain.stdout).toBe(`${manifest.version}\n`);
  expect(verbose.stdout.split("\n")).toEqual([
    manifest.version,
    expect.stringMatching(existsSync(".git") ? /^commit: [\da-f]{12,}(-modified)?$/ : /^commit: /),
    `node: ${process.version} (${process.platform}-${process.arch})`,
    "back end: wasm",
    "",
  ]);
});

test.each([
  ["server", "--listen", "127.0.0.1:0", "--forward", 1],
  ["client", "--remote", "127.0.0.1:1", "--listen", 0],
])("a %s has its version in a first line about a new key, in status and in tunnel_info", async (...args) => {
  const { options, run } = account({ TUNNEL_KEY: undefined });
  const role = await daemon([...args, "--admin", "127.0.0.1:0"], options);
  expect(role.logs[0]).toMatchObject({
    msg: expect.stringContaining("made a new key"),
    version: manifest.version,
  });
  const { port } = await role.logged("admin endpoint open");
  const metrics = await (await fetch(`http://127.0.0.1:${port}/metrics`)).text();
  expect(/^tunnel_info\{.*/m.exec(metrics)[0]).toContain(`version="${manifest.version}"`);
  expect((await run("status")).stdout).toContain(manifest.version);
});
