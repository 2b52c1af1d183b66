import { readFileSync } from "node:fs";
import { open } from "node:fs/promises";
import { createServer } from "node:net";
import { expect, onTestFinished, test } from "vitest";
import { daemon, program, run, serverDaemon, tunnel } from "../helpers/command.js";
import { folder, newKey } from "../helpers/files.js";
import { KEY, startClient, startServer } from "../helpers/library.js";
import { dial, echoServer, exchange, freePort, serve } from "../helpers/sockets.js";

test("the two commands work as written, started together, with no other set-up", async () => {
  const [target, port] = [await echoServer(), await freePort()];
  const env = { HOME: folder().root, TUNNEL_KEY: undefined };
  const [server, client] = await Promise.all([
    daemon(["server", "--listen", port, "--forward", `localhost:${target.port}`], { env }),
    daemon(["client", "--remote", `localhost:${port}`, "--listen", 0], { env }),
  ]);
  expect(await exchange(dial(client.port), "hello")).toMatchObject({ text: "hello", ending: "end" });

  const [listening, dialling] = [await server.logged("listening"), await client.logged("dialling")];
  expect(listening).toMatchObject({ backend: "native", fingerprint: dialling.fingerprint });
  expect(listening.address).toMatch(/^(\[::\]|0\.0\.0\.0):/);
  expect((await client.logged("listening")).address).toBe(`127.0.0.1:${client.port}`);
  const logs = [...server.logs, ...client.logs];
  expect(logs.filter(({ msg }) => msg.includes("copy this file"))).toHaveLength(1);
  expect(JSON.stringify(logs)).not.toContain(readFileSync(`${env.HOME}/.config/tunnel/key`, "utf8").trim());
});

test.each([
  ["server --forward 80", "nowhere to listen (give it --listen PORT)"],
  ["server --listen 0", "give it --forward"],
  ["server --listen 70000 --forward 80", '--listen: "70000" is not a port'],
  ["server --listen 0 --froward 80", "did you mean --forward?"],
  ["client --listen 0", "give it --remote"],
  ["client --remote 1", "nothing to carry"],
  ["client --remote 1 --listen", "argument missing"],
  ["client --remote 1 --stdio --stdio", "takes one value"],
  [`client --remote 1 --listen 0 --key=${KEY}`, "unknown option"],
  [`client --remote 1 --listen 0 --key-file ${KEY}`, "looks like a key"],
  ["serve", "did you mean server?"],
])("bad usage gets one line and exit code 2 (case %#)", async (line, message) => {
  const { code, stdout, stderr } = await run(line.split(" "));
  expect([code, stdout]).toEqual([2, ""]);
  expect(stderr).toMatch(/^tunnel: .*\n$/);
  expect(stderr).toContain(message);
  expect(stderr).not.toContain(KEY);
});

test("an address in use gets one line and exit code 1", async () => {
  const { port } = await serve();
  expect(await run(["client", "--remote", 1, "--listen", port])).toMatchObject({
    code: 1,
    stderr: `tunnel: cannot listen on 127.0.0.1:${port}: address in use (choose another with --listen)\n`,
  });
});

test("--help shows examples, and --version the package's version", async () => {
  const [help, version] = await Promise.all([run(["--help"]), run(["--version"])]);
  expect(help).toMatchObject({
    code: 0,
    stdout: expect.stringContaining("tunnel server --listen 9000 --forward target:80"),
  });
  expect(version.stdout).toBe(`${JSON.parse(readFileSync("package.json", "utf8")).version}\n`);
});

test("a role outlives the reader of its log", async () => {
  const server = await serverDaemon(["--forward", (await echoServer()).address, "--log-streams"]);
  server.stderr.destroy();
  const { port } = await startClient({ remote: server.address, listen: 0 });
  for (const message of ["one", "two"]) expect((await exchange(dial(port), message)).text).toBe(message);
});

test("--log-format pretty writes readable lines", async () => {
  const server = tunnel(["server", "--listen", "127.0.0.1:0", "--forward", 1, "--log-format", "pretty"]);
  expect((await server.logged("listening")).msg).toMatch(
    /^\d\d:\d\d:\d\d INFO {2}listening address=127\.0\.0\.1:\d+ /,
  );
});

test("a server takes its socket from another process, and serves a client that was already waiting", async () => {
  const forward = (await echoServer()).address;
  const holder = createServer({ pauseOnConnect: true }, (socket) => socket.destroy()).listen(0, "127.0.0.1");
  await new Promise((listening) => holder.on("listening", listening));
  const { port } = holder.address();
  const server = tunnel(["server", "--forward", forward], {
    env: { LISTEN_FDS: "1" },
    stdio: ["pipe", "pipe", "pipe", holder._handle.fd],
  });
  holder.close();
  const client = await startClient({ remote: `127.0.0.1:${port}`, listen: 0 });
  expect((await exchange(dial(client.port), "hello")).text).toBe("hello");
  expect((await server.logged("listening")).port).toBe(port);
  expect(client.logs.filter(({ level }) => level === "warn")).toEqual([]);
});

test("ping tells apart success, a closed port and no answer to the key", async () => {
  const { port } = (await startServer({ forward: 1 })).address;
  const [ok, closed, wrongKey] = await Promise.all([
    run(["ping", "--remote", port]),
    run(["ping", "--remote", await freePort()]),
    run(["ping", "--remote", port, "--handshake-timeout", "300ms"], { env: { TUNNEL_KEY: newKey() } }),
  ]);
  expect(ok).toMatchObject({ code: 0, stdout: expect.stringMatching(/: ok, round trip [\d.]+ ms\n$/) });
  expect(closed).toMatchObject({ code: 4, stderr: expect.stringContaining("connection refused") });
  expect(wrongKey).toMatchObject({ code: 5, stderr: expect.stringContaining("different key") });
});

test("ping tells a bad name apart too", async () => {
  // A label of over 63 characters cannot be put in a query, so none is sent.
  const result = await run(["ping", "--remote", `${"x".repeat(70)}.invalid:9000`]);
  expect(result).toMatchObject({ code: 3, stderr: expect.stringContaining("does not resolve") });
});

test("every command fails if its output cannot be written", async () => {
  const { address, adminAddress } = await startServer({ forward: 1, admin: 0 });
  const wrap = ["sh", "-c", 'exec "$@" > /dev/full', "sh"];
  const lines = [
    "keygen",
    "--version",
    "check config.example.json",
    `status --admin ${adminAddress.port}`,
    `ping --remote ${address.port}`,
  ];
  for (const result of await Promise.all(lines.map((line) => run(line.split(" "), { wrap })))) {
    expect(result).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/^tunnel: .*the disk is full.*\n$/),
    });
  }
});

test("a deleted working folder and a home that takes no files each get one line", async () => {
  const wrap = ["sh", "-c", 'mkdir gone; cd gone; rmdir ../gone; exec "$@"', "sh"];
  const args = ["server", "--listen", "127.0.0.1:0", "--forward", 1];
  const [relative, homeless] = await Promise.all([
    run([...args, "--config", "c.json"], { wrap, cwd: folder().root }),
    run(args, { env: { HOME: "/proc", TUNNEL_KEY: undefined } }),
  ]);
  expect(relative).toMatchObject({ code: 2, stderr: expect.stringMatching(/^tunnel: cannot read .*\)\n$/) });
  expect(homeless).toMatchObject({ code: 1, stderr: expect.stringMatching(/^tunnel: .*--key-file.*\)\n$/) });
});

test("a start that waits for its key outlives SIGHUP, and can still be stopped", async () => {
  const path = folder().path("key");
  await program(["mkfifo", path]).exited;
  const server = tunnel(["server", "--listen", "127.0.0.1:0", "--forward", 1, "--key-file", path]);
  const writer = await open(path, "w");
  onTestFinished(() => writer.close());
  for (const signal of ["SIGHUP", "SIGTERM"]) server.kill(signal);
  expect((await server.exited).signal).toBe("SIGTERM");
});

test("a role outlives a SIGHUP that comes while its code is being read", async () => {
  const spy = `const fs = require("node:fs");
    const read = fs.readFileSync;
    fs.readFileSync = (path, ...rest) => {
      if (String(path).endsWith("tunnel.cjs")) process.kill(process.pid, "SIGHUP"), console.error("sent");
      return read(path, ...rest);
    };`;
  const env = { NODE_OPTIONS: `--require ${folder().write("spy.cjs", spy)}` };
  const server = await serverDaemon(["--forward", 1], { env });
  expect(server.logs[0].msg).toBe("sent");
});

test("--version and --help load no libsodium", async () => {
  const spy = folder().write(
    "spy.cjs",
    'Object.defineProperty(globalThis, "WebAssembly", { get: () => process.exit(9) });',
  );
  const env = { NODE_OPTIONS: `--require ${spy}` };
  const results = await Promise.all(
    [["--version"], ["client", "--help"], ["keygen"]].map((args) => run(args, { env })),
  );
  expect(results.map(({ code }) => code)).toEqual([0, 0, 9]);
});
