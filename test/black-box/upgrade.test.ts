import { createHash, randomBytes } from "node:crypto";
import { once } from "node:events";
import { existsSync, readdirSync } from "node:fs";
import { createServer } from "node:net";
import { expect, test } from "vitest";
import { cuttingRelay } from "../../scripts/lib/relay.js";
import { daemon, daemonPair, hasGone, serverDaemon } from "../helpers/command.js";
import { newKey } from "../helpers/files.js";
import { loggedTimes, operator } from "../helpers/generations.js";
import { KEY, startClient } from "../helpers/library.js";
import { askSocks, CONNECT, udpEcho, udpPeer } from "../helpers/proxy.js";
import { relay } from "../helpers/relay.js";
import { dial, echoed, echoServer, exchange, freePort, outcome, serve } from "../helpers/sockets.js";
import { until } from "../helpers/wait.js";

async function opened(where) {
  const socket = dial(where);
  expect(await echoed(socket, "before")).toBe("before");
  return socket;
}

const get = async (port, path) => (await fetch(`http://127.0.0.1:${port}${path}`)).text();

test("every kind of port stays open through an upgrade of each role, and no total falls back", async () => {
  const user = operator();
  const [echo, udp, caller] = [await echoServer(), await udpEcho(), await udpPeer()];
  const path = user.home.path("local.sock");
  const udpTarget = `127.0.0.1:${udp.port}`;
  const { server, client } = await daemonPair(
    [
      ...[
        "--forward",
        echo.address,
        "--forward",
        `${udpTarget}/udp`,
        "--allow-reverse",
        "0/udp",
        "--admin",
        0,
      ],
      ...["--sites", "127.0.0.1:0", "--allow-site", "a.test", "--allow-publish", "nas", "--forward", "nas"],
    ],
    [
      ...[
        "--listen",
        `unix:${path}`,
        "--listen",
        "0/udp",
        "--listen",
        "0=nas",
        "--reverse",
        `0/udp=${udpTarget}`,
      ],
      ...["--site", `a.test=${echo.address}`, "--publish", `nas=${echo.address}`],
    ],
    user.options,
  );
  const portOf = async (role, message, times = 1) => (await loggedTimes(role, message, times)).port;
  const [admin, sites] = [
    await portOf(server, "admin endpoint open"),
    await portOf(server, "site port open"),
  ];
  const flows = [await portOf(client, "listening", 2), await portOf(client, "reverse port open")];
  const service = await portOf(client, "listening", 3);
  await client.logged("service open");

  const request = "GET / HTTP/1.1\r\nHost: a.test\r\n\r\n";
  async function useAll() {
    for (const where of [{ path }, service, sites])
      expect((await exchange(dial(where), request)).text).toBe(request);
    for (const port of flows) {
      const word = newKey();
      await until(() =>
        caller.send(word, { host: "127.0.0.1", port }).then(() => caller.texts().includes(word)),
      );
    }
    return JSON.parse(await get(admin, "/status"));
  }
  const kept = [await opened({ path }), await opened(service)];
  const before = await useAll();
  await user.upgrade("server");
  await loggedTimes(client, "service open", 2);
  await user.upgrade("client");
  await loggedTimes(client, "service open", 3);
  const during = await useAll();
  for (const socket of kept)
    expect(await exchange(socket, "after")).toMatchObject({ text: "after", ending: "end" });
  for (const role of [server, client]) await role.logged("generation ended");
  const after = await useAll();

  const counts = [before, during, after].map(({ peers }) => peers[0].payloadBytesSent);
  expect(counts).toEqual([...new Set(counts)].sort((a, b) => a - b));
  expect([during.generations.length, after.generations.length, after.refusals]).toEqual([2, 1, {}]);
  expect(JSON.stringify(during)).not.toMatch(/addresses|lastSeen|target/);
  for (const name of ["client", "server"]) await user.run("stop", name);
  expect([(await server.exited).code, (await client.exited).code]).toEqual([0, 0]);
  expect([existsSync(path), readdirSync(user.runtime)]).toEqual([false, []]);
});

test("a reload reaches the streams of an old generation, unless it has a mistake", async () => {
  const user = operator();
  const { address } = await echoServer();
  const keys = { ann: newKey(), bob: newKey() };
  const entry = (name, forward) => ({ name, keyFile: user.home.write(name, keys[name]), forward });
  const configure = (...clients) => user.home.write("config.json", { server: { clients } });
  const both = [`a=${address}`, `b=${address}`];
  const server = await serverDaemon(
    ["--config", configure(entry("ann", both), entry("bob", both))],
    user.options,
  );
  const [ann, bob] = await Promise.all(
    Object.values(keys).map((key) => startClient({ remote: server.address, key })),
  );
  const [kept, withdrawn, revoked] = [ann.connect("a"), ann.connect("b"), bob.connect("a")];
  for (const stream of [kept, withdrawn, revoked]) await echoed(stream, "before");
  await user.upgrade("server");

  configure(entry("ann", "a=:::"));
  expect((await user.run("reload")).code).not.toBe(0);
  for (const stream of [kept, withdrawn, revoked]) expect(await echoed(stream, "still")).toBe("still");

  const endings = [withdrawn, revoked].map(outcome);
  configure(entry("ann", both[0]));
  expect((await user.run("reload")).code).toBe(0);
  expect((await Promise.all(endings)).map(({ ending }) => ending)).toEqual([
    "UNKNOWN_TARGET",
    "SESSION_LOST",
  ]);
  expect((await exchange(kept, "after")).text).toBe("after");
});

test("an upgrade applies what needs a restart, and keeps a key from a pipe and the passwords in force", async () => {
  const user = operator({ TUNNEL_KEY: undefined });
  const echo = await echoServer();
  const server = await serverDaemon(["--allow", echo.address]);
  const [admin, passwords] = [await freePort(), user.home.write("passwords", "ann:secret")];
  const configure = (options) => user.home.write("config.json", { client: { socks: 0, ...options } });
  const args = [
    "client",
    "--remote",
    server.address,
    "--key-file",
    "/dev/stdin",
    "-c",
    configure({ socksAuthFile: passwords }),
  ];
  const client = await daemon(args, { ...user.options, wrap: ["sh", "-c", `echo ${KEY} | exec "$@"`, "-"] });
  await client.logged("link up");
  configure({ admin });
  await user.upgrade("client");
  await user.upgrade("client");
  expect(await get(admin, "/readyz")).toBe("ready\n");
  expect((await exchange(dial(client.port), Buffer.of(5, 1, 0))).bytes).toEqual(Buffer.of(5, 0xff));
  await user.run("stop");
});

test("a service manager's socket is handed on, and its name still stands for it", async () => {
  const user = operator({ LISTEN_FDS: "1" });
  const echo = await echoServer();
  const held = createServer().listen(0, "127.0.0.1");
  await once(held, "listening");
  const { port } = held.address();
  const server = await daemon(["server", "--forward", echo.address], {
    ...user.options,
    stdio: ["ignore", "pipe", "pipe", held._handle.fd],
  });
  held.close();
  await user.upgrade("server");
  await server.logged("generation ended");
  const client = await startClient({ remote: `127.0.0.1:${port}` });
  expect((await exchange(client.connect(), "after")).text).toBe("after");
});

test("a signal to every process counts once, and a second one resets every generation's streams", async () => {
  const user = operator();
  const echo = await echoServer();
  const server = await serverDaemon(["--allow", echo.address], user.options);
  const client = await startClient({ remote: server.address, socks: 0 });
  const sockets = [(await askSocks(client.port, CONNECT, { host: "127.0.0.1", port: echo.port })).socket];
  const pid = await user.upgrade("server");
  sockets.push((await askSocks(client.port, CONNECT, { host: "127.0.0.1", port: echo.port })).socket);
  const signalAll = () => [server.pid, pid].map((each) => process.kill(each, "SIGTERM"));

  signalAll();
  await loggedTimes(server, "draining", 2);
  for (const socket of sockets) expect(await echoed(socket, "draining")).toBe("draining");
  const endings = sockets.map(outcome);
  signalAll();
  expect((await Promise.all(endings)).map(({ ending }) => ending)).toEqual(["reset", "reset"]);
  expect([(await server.exited).code, hasGone(pid)]).toEqual([0, true]);
});

test("--upgrade-timeout resets what an old generation still has, also if a reload brings it", async () => {
  const user = operator();
  const configure = (options) => user.home.write("config.json", options);
  const { port } = await daemonPair(
    ["--forward", (await echoServer()).address, "-c", configure({})],
    undefined,
    user.options,
  );
  const ending = outcome(await opened(port));
  await user.upgrade("server");
  configure({ upgradeTimeout: "100ms" });
  await user.run("reload", "server");
  expect((await ending).ending).toBe("reset");
  await opened(port);
});

test("a fifth generation is refused, and a session of the first resumes through the fourth", async () => {
  const user = operator();
  const server = await serverDaemon(["--forward", (await echoServer()).address], user.options);
  const link = await relay(server.port, { from: () => "127.0.0.7" });
  const client = await startClient({ remote: link.address, listen: 0 });
  const sockets = [];
  for (let count = 1; count < 4; count++) {
    sockets.push(await opened(client.port));
    await user.upgrade("server");
  }
  expect(await user.run("upgrade")).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("4 generations are alive"),
  });
  link.cut();
  for (const socket of sockets) expect(await echoed(socket, "after")).toBe("after");
  const resumed = server.logs.filter(({ resumed }) => resumed).map(({ from }) => from.split(":")[0]);
  expect(new Set(resumed)).toEqual(new Set(["127.0.0.7"]));
  const [{ streams }] = await user.status("--streams");
  expect(new Set(streams.map(({ id }) => id)).size).toBe(3);
});

test.each(["", "ws://"])(
  "an old session resumes and opens lanes through the new generation, on %j links",
  async (scheme) => {
    const user = operator();
    const [sent, received] = [createHash("sha256"), createHash("sha256")];
    const source = await serve(function writeMore(socket) {
      const piece = randomBytes(256 * 1024);
      sent.update(piece);
      socket.write(piece, (error) => error || socket.writableEnded || writeMore(socket));
    });
    const server = await daemon(
      ["server", "--listen", `${scheme}127.0.0.1:0`, "--forward", source.address],
      user.options,
    );
    const path = await cuttingRelay(server.port, 10);
    const client = await startClient({ remote: `${scheme}127.0.0.1:${path.port}`, listen: 0 });
    const socket = dial(client.port);
    await once(socket, "readable");
    await user.upgrade("server");
    path.cut();
    socket.on("data", (piece) => received.update(piece)).resume();
    const carried = () => path.links.filter(({ bytesWritten }) => bytesWritten > 256 * 1024).length;
    await until(() => client.status().peers[0].lanes > 0 && carried() > 1);
    source.sockets[0].end();
    await once(socket, "end");
    expect(received.digest("hex")).toBe(sent.digest("hex"));
  },
);
