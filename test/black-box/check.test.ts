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

test("a check shows values as they were understood, and no secret", async () => {
  const client = {
    remote: "wss://ann:hunter2@example.test/door?token=hunter2",
    via: "http://bob:hunter2@proxy.test:3128",
    header: "Authorization: Bearer hunter2",
    listen: "8000-8001:db:9000-9001/udp",
    heartbeat: 90,
  };
  const server = { listen: ":8000", allow: "10.0.0.0/8:*", maxRate: "2MB/s", maxBuffer: "1.5g" };
  const { code, stdout, stderr } = await run(["check", folder().write("c.json", { server, client })]);
  expect([code, stderr]).toEqual([0, ""]);
  expect(stdout.replace(/key: .*/g, "key").split(/\n */)).toEqual([
    ...[
      "server:",
      "listen: *:8000",
      "allow: 10.0.0.0/8:*",
      "maxRate: 16Mbit (2MB/s)",
      "maxBuffer: 1536MiB",
      "key",
    ],
    "client:",
    "remote: wss://example.test:443/door via http://proxy.test:3128",
    "listen: 127.0.0.1:8000/udp -> db:9000, from the server",
    "listen: 127.0.0.1:8001/udp -> db:9001, from the server",
    ...["header: Authorization: [hidden]", "heartbeat: 1m30s", "key", "The config is valid.", ""],
  ]);
});

test("two listeners on one port are an error in one role, and a warning across two", async () => {
  const check = (config) => run(["check", folder().write("c.json", config)]);
  const [one, two] = await Promise.all([
    check({ client: { remote: 1, listen: 80, socks: 80 } }),
    check({ admin: 9090, server: { listen: 1, forward: 2 }, client: { remote: 1 } }),
  ]);
  expect(one).toMatchObject({
    code: 2,
    stdout: "",
    stderr: expect.stringContaining("both listen on port 80"),
  });
  expect(two).toMatchObject({ code: 0, stderr: expect.stringContaining("if both roles run on one machine") });
});
