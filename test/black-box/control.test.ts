import { existsSync, mkdirSync, readdirSync, readFileSync, statSync } from "node:fs";
import { expect, test } from "vitest";
import { account, daemon, hasGone, run, serverDaemon, tunnel } from "../helpers/command.js";
import { folder } from "../helpers/files.js";
import { startServer } from "../helpers/library.js";
import { dial, echoed, echoServer, exchange, outcome } from "../helpers/sockets.js";
import { until } from "../helpers/wait.js";

const IDLE = ["--forward", 1];

/** A client process with one open stream. */
async function busyClient(user, args = []) {
  const server = await startServer({ forward: (await echoServer()).port });
  const start = () =>
    daemon(["client", "--remote", server.address.port, "--listen", 0, ...args], user.options);
  const client = await start();
  const socket = dial(client.port);
  await echoed(socket, "hello");
  return { client, socket, start };
}

test("with several running, status shows all, and the other commands list the names and do nothing", async () => {
  const user = account();
  const servers = await Promise.all(
    [[], [], ["--name", "edge"]].map((args) => serverDaemon([...IDLE, ...args], user.options)),
  );
  const [all, stop, reload, typo, twin] = await Promise.all([
    user.status(),
    user.run("stop"),
    user.run("reload"),
    user.run("stop", "egde"),
    user.run("server", "--listen", "127.0.0.1:0", ...IDLE, "--name", "edge"),
  ]);
  expect(all.map(({ name }) => name).sort()).toEqual(["edge", "server", "server-2"]);
  expect(all.map(({ pid }) => pid).sort()).toEqual(servers.map(({ pid }) => pid).sort());
  for (const { code, stderr } of [stop, reload, typo]) {
    expect(code).not.toBe(0);
    expect(stderr).toContain("edge, server, server-2");
  }
  expect(twin).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/^tunnel: .*is already named edge.*\n$/),
  });

  expect(await user.run("stop", "edge")).toMatchObject({ code: 0, stdout: "edge: stopped\n", stderr: "" });
  expect(servers.map(({ pid }) => hasGone(pid))).toEqual([false, false, true]);
  expect(readdirSync(user.runtime).sort()).toEqual(["server-2.sock", "server.sock"]);
});

test("stop says what it waits for, a successor takes the name meanwhile, and the stream finishes whole", async () => {
  const user = account();
  const { client, socket, start } = await busyClient(user, ["--name", "db"]);
  const stopping = tunnel(["stop"], user.options);
  await stopping.logged("db is waiting for 1 open stream, for up to 30s");
  await stopping.logged(/ with \S+, open for \d+s/);
  const successor = await start();
  expect(await user.status()).toMatchObject([
    { name: "db", pid: successor.pid, draining: false },
    { name: `db.${client.pid}`, draining: true },
  ]);
  expect(await exchange(socket, "last")).toMatchObject({ text: "last", ending: "end" });
  expect((await stopping.exited).code).toBe(0);
  expect(hasGone(client.pid)).toBe(true);
  expect((await client.exited).code).toBe(0);
  expect(readdirSync(user.runtime)).toEqual(["db.sock"]);
});

test("stop --now resets the open streams", async () => {
  const user = account();
  const { socket } = await busyClient(user);
  const ended = outcome(socket);
  expect((await user.run("stop", "--now")).code).toBe(0);
  expect((await ended).ending).toBe("reset");
});

test("a socket that a crash has left counts for nothing, and is replaced", async () => {
  const user = account();
  const crashed = await serverDaemon(IDLE, user.options);
  crashed.kill("SIGKILL");
  await crashed.exited;
  expect(readdirSync(user.runtime)).toEqual(["server.sock"]);
  const [status, stop] = await Promise.all([user.run("status"), user.run("stop")]);
  expect([status.code, stop.code]).toEqual([2, 1]);
  const { pid } = await serverDaemon([...IDLE, "--name", "server"], user.options);
  expect(await user.status()).toMatchObject([{ name: "server", pid }]);
});

test("the socket and its folder are their user's alone, and a folder that is open to others is not used", async () => {
  const user = account({ TMPDIR: folder().root });
  mkdirSync(user.runtime, 0o755);
  await serverDaemon(IDLE, user.options);
  const used = `${user.options.env.TMPDIR}/tunnel-${process.getuid()}`;
  expect([used, `${used}/server.sock`].map((path) => statSync(path).mode & 0o777)).toEqual([0o700, 0o600]);
  expect(readdirSync(user.runtime)).toEqual([]);
});

test("--control moves the socket or turns it off, and a place that cannot be had does not stop the start", async () => {
  const user = account();
  const [path, file] = [user.home.path("here"), user.home.write("notes", "mine")];
  const [moved, , ...without] = await Promise.all(
    [path, "off", file, "/proc/none/x", user.home.path("x".repeat(120))].map((place) =>
      serverDaemon([...IDLE, "--control", place], user.options),
    ),
  );
  for (const each of without) await each.logged("running without a control socket");
  expect(readFileSync(file, "utf8")).toBe("mine");
  expect(statSync(path).mode & 0o777).toBe(0o600);
  expect(await Promise.all([user.status(), user.status("--control", path)])).toMatchObject([
    [],
    [{ pid: moved.pid }],
  ]);
});

test("--stdio opens no socket", async () => {
  const user = account();
  const server = await startServer({ forward: (await echoServer()).port });
  void user.run("client", "--remote", server.address.port, "--stdio");
  await until(() => server.status().peers[0].streams === 1);
  expect(existsSync(user.runtime)).toBe(false);
});

test("a profile is the config file and the name, and a client with no remote takes the only one", async () => {
  const user = account();
  const server = await startServer({ forward: (await echoServer()).port });
  const save = (name, config) => user.home.write(`.config/tunnel/profiles/${name}.json`, config);
  save("work", { client: { remote: server.address.port } });
  save("edge", { server: { listen: "127.0.0.1:0", forward: 1 } });
  const [client] = await Promise.all([
    daemon(["client", "--listen", 0], user.options),
    daemon(["server", "--profile", "edge"], user.options),
  ]);
  await echoed(dial(client.port), "hello");

  save("home", { client: { remote: 1 } });
  const [all, reload, several, missing] = await Promise.all([
    user.status(),
    user.run("reload", "work"),
    user.run("client", "--listen", 0),
    run(["client", "--profile", "wrok"], user.options),
  ]);
  expect(all.map(({ name }) => name)).toEqual(["edge", "work"]);
  expect(reload.code).toBe(0);
  expect(several).toMatchObject({ code: 2, stderr: expect.stringContaining("home, work") });
  expect(missing).toMatchObject({ code: 2, stderr: expect.stringContaining("edge, home, work") });
});
