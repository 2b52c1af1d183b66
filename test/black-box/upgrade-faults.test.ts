import { once } from "node:events";
import { readFileSync, rmSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { daemon, hasGone, serverDaemon, tunnel } from "../helpers/command.js";
import { childrenOf, operator } from "../helpers/generations.js";
import { installation } from "../helpers/installation.js";
import { startClient } from "../helpers/library.js";
import { dial, echoed, echoServer, exchange, freePort, outcome, serve } from "../helpers/sockets.js";
import { until } from "../helpers/wait.js";

/** A server that runs from a copy of the package, and a stream through it. */
async function running() {
  const [user, installed, echo] = [operator(), installation(), await echoServer()];
  const configure = (more) =>
    user.home.write("config.json", { server: { forward: echo.address, allowReverse: 0, ...more } });
  const server = await serverDaemon(["--config", configure()], { ...user.options, bin: installed.bin });
  const client = await startClient({ remote: server.address, listen: 0, reverse: `0=${echo.address}` });
  await client.whenUsable();
  const stream = dial(client.port);
  await echoed(stream, "before");
  const program = readFileSync(installed.bin, "utf8");
  /** From now on the program runs `code` first. */
  const prefix = (code) => installed.write("bin/tunnel.js", program.replace("\n", `\n${code}\n`));
  return { user, installed, echo, server, client, stream, configure, prefix };
}

async function expectUnharmed({ server, client, stream }) {
  expect(await echoed(stream, "after")).toBe("after");
  const newcomer = await startClient({ remote: server.address });
  expect((await exchange(newcomer.connect(), "new")).text).toBe("new");
  expect((await exchange(dial(Number(client.status().ports[1].address.split(":")[1])), "back")).text).toBe(
    "back",
  );
}

test("an upgrade that fails says why and changes nothing, and a later one works", async () => {
  const tunnel = await running();
  const { user, installed, server, configure, prefix } = tunnel;
  const taken = await serve();
  const faults = [
    [() => rmSync(installed.bin), /cannot run .*tunnel\.js: no such file/],
    [() => prefix("not javascript;"), /exited with code 1 \(SyntaxError: /],
    [() => prefix("") && configure({ maxStreams: "many" }), /maxStreams: "many" is not a whole number/],
    [() => configure({ admin: taken.port }), /cannot listen on .*address in use/],
  ];
  for (const [cause, message] of faults) {
    cause();
    expect(await user.run("upgrade")).toMatchObject({
      code: 1,
      stdout: "",
      stderr: expect.stringMatching(message),
    });
    await until(() => childrenOf(server).length === 0);
  }
  await expectUnharmed(tunnel);
  configure();
  expect((await user.run("reload")).code).toBe(0);
  await user.upgrade("server");
});

test("while a new program hangs the old one serves, and a stop ends both", async () => {
  const tunnel = await running();
  const { user, server, stream, prefix } = tunnel;
  prefix("Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0);");
  const upgrading = user.run("upgrade");
  const [pid] = await until(() => childrenOf(server).length > 0 && childrenOf(server));
  expect((await user.run("upgrade")).stderr).toContain("another upgrade is under way");
  await expectUnharmed(tunnel);
  stream.end();
  server.kill("SIGTERM");
  expect([(await upgrading).code, (await server.exited).code, hasGone(pid)]).toEqual([1, 0, true]);
});

test("a client whose next generation cannot link goes on as it was", async () => {
  const user = operator();
  const server = await serverDaemon(["--forward", (await echoServer()).address]);
  const configure = (remote) =>
    user.home.write("config.json", { client: { remote, listen: 0, connectTimeout: "2s" } });
  const client = await daemon(["client", "-c", configure(server.address)], user.options);
  await client.logged("link up");
  configure(`127.0.0.1:${await freePort()}`);
  expect(await user.run("upgrade")).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("connection refused"),
  });
  expect((await exchange(dial(client.port), "after")).text).toBe("after");
});

test("a tunnel with a command is not upgraded", async () => {
  const user = operator();
  const server = await serverDaemon(["--forward", 1]);
  const client = tunnel(["client", "--remote", server.address, "--listen", 0, "--", "cat"], user.options);
  client.stdin.write("running");
  await once(client.stdout, "data");
  expect(await user.run("upgrade")).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("as long as its command"),
  });
});

/** Has generation `number` kill the process `victim` as a message of this type reaches it. */
const killAt = (number, type, victim) =>
  `if (process.env.TUNNEL_GENERATION === "${number}") process.on("message", ({ type }) => type === "${type}" && process.kill(${victim}, "SIGKILL"));`;

describe("when a generation is killed", () => {
  test.each(["start", "socket"])(
    "the new one, at its message %s, the old one has missed nothing",
    async (type) => {
      const tunnel = await running();
      tunnel.prefix(killAt(2, type, "process.pid"));
      expect(await tunnel.user.run("upgrade")).toMatchObject({
        code: 1,
        stderr: expect.stringContaining("nothing has changed"),
      });
      await expectUnharmed(tunnel);
    },
  );

  test("the new one, at the commit, the old one drains and the first process fails", async () => {
    const { user, server, stream, prefix } = await running();
    prefix(killAt(2, "commit", "process.pid"));
    expect((await user.run("upgrade")).code).toBe(1);
    expect(await exchange(stream, "after")).toMatchObject({ text: "after", ending: "end" });
    expect((await server.exited).code).toBeGreaterThan(0);
  });

  test.each(["start", "commit"])(
    "the first, at the new one's message %s, no process is left",
    async (type) => {
      const { user, server, prefix } = await running();
      prefix(killAt(2, type, "process.ppid"));
      expect((await user.run("upgrade")).code).toBe(1);
      // The log's pipe closes only with the last process.
      expect((await server.exited).signal).toBe("SIGKILL");
    },
  );

  test.each(["offer", "leave"])("the one that serves, at its message %s, the rest drain", async (type) => {
    const { user, server, stream, prefix } = await running();
    prefix(killAt(2, type, "process.pid"));
    await user.upgrade("server");
    expect((await user.run("upgrade")).code).toBe(1);
    expect(await exchange(stream, "after")).toMatchObject({ text: "after", ending: "end" });
    expect((await server.exited).code).toBe(137);
  });

  test("an earlier one, its streams are reset at the client and the others carry on", async () => {
    const tunnel = await running();
    const pid = await tunnel.user.upgrade("server");
    const lost = dial(tunnel.client.port);
    await echoed(lost, "before");
    await tunnel.user.upgrade("server");
    process.kill(pid, "SIGKILL");
    expect((await outcome(lost)).ending).toBe("reset");
    await expectUnharmed(tunnel);
  });

  test("the first, later, the others reset their streams", async () => {
    const { user, server, client, echo } = await running();
    await user.upgrade("server");
    await echoed(dial(client.port), "before");
    const ending = outcome(echo.sockets.at(-1));
    server.kill("SIGKILL");
    expect((await ending).ending).toBe("reset");
    await server.exited;
  });
});
