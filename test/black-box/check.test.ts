import { readdirSync } from "node:fs";
import { expect, test } from "vitest";
import { run } from "../helpers/command.js";
import { folder, newKey } from "../helpers/files.js";
import { serve } from "../helpers/sockets.js";

test("the example config is valid, and checking it makes no key", async () => {
  const home = folder().root;
  const result = await run(["check", "--config", "config.example.json"], {
    env: { HOME: home, TUNNEL_KEY: "" },
  });
  expect(result).toMatchObject({
    code: 0,
    stderr: "",
    stdout: expect.stringMatching(/^server:.*client:.*valid/s),
  });
  expect(readdirSync(home)).toEqual([]);
});

test("a check starts nothing, so it passes while the port is in use", async () => {
  const config = folder().write("c.json", { server: { listen: (await serve()).address, forward: 80 } });
  expect((await run(["check", "--config", config])).code).toBe(0);
});

test.each(["check", "client"])(
  "%s refuses a typo with its place and the likely spelling",
  async (command) => {
    const config = folder().write("c.json", { client: { remote: 1, socks: 0, socksAuthFiel: "passwords" } });
    expect(await run([command, "--config", config])).toMatchObject({
      code: 2,
      stderr: `tunnel: ${config}:5:5: client.socksAuthFiel: unknown option (did you mean "socksAuthFile"?)\n`,
    });
  },
);

test("a check reads the key files, and refuses two clients with one key in any spelling", async () => {
  const { write } = folder();
  const key = newKey();
  const files = [write("a", key), write("b", Buffer.from(key, "hex").toString("base64"))];
  const clients = files.map((keyFile, index) => ({ name: `c${index}`, keyFile }));
  const result = await run([
    "check",
    "--config",
    write("c.json", { server: { listen: 0, forward: 80, clients } }),
  ]);
  expect(result).toMatchObject({ code: 2, stderr: expect.stringContaining('"c0" and "c1" have one key') });
});

test("a check shows which clients have rules of their own", async () => {
  const { write } = folder();
  const clients = [
    { name: "alice", keyFile: write("a", newKey()) },
    { name: "backup", keyFile: write("b", newKey()), forward: "db=5432" },
  ];
  const { stdout } = await run([
    "check",
    "--config",
    write("c.json", { server: { listen: 0, forward: 80, clients } }),
  ]);
  expect(stdout).toMatch(
    /key of alice: \S+\n {2}key of backup: \S+\n {4}in place of .*: forward: db -> localhost:5432\n/,
  );
});
