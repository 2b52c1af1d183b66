import { expect, test } from "vitest";
import { daemon, serverDaemon } from "../helpers/command.js";
import { folder, newKey } from "../helpers/files.js";
import { KEY, startClient, startPair, startServer } from "../helpers/library.js";
import { relay } from "../helpers/relay.js";
import { dial, echoed, echoServer, exchange, freePort, outcome, serve } from "../helpers/sockets.js";
import { until } from "../helpers/wait.js";

/** A server process with a key for each of alice and bob, who each have a client and an open stream. */
async function twoClients() {
  const files = folder();
  const target = await echoServer();
  const entries = ["alice", "bob"].map((name) => ({ name, keyFile: files.write(`${name}.key`, newKey()) }));
  const section = { listen: "127.0.0.1:0", forward: target.address, allowReverse: "*", clients: entries };
  const server = await daemon(["server", "--config", files.write("config.json", { server: section })]);
  const join = async ({ keyFile }) => {
    const link = await relay(server.port);
    const reversePort = await freePort();
    const client = await startClient({
      keyFile,
      remote: link.address,
      listen: 0,
      reverse: `${reversePort}=${target.address}`,
    });
    const socket = dial(client.port);
    await echoed(socket, "before");
    await client.logged("reverse port open");
    return { client, link, socket, reversePort, far: target.sockets.at(-1) };
  };
  const reload = (config) => {
    files.write("config.json", typeof config === "string" ? config : { server: { ...section, ...config } });
    server.logs.length = 0;
    server.kill("SIGHUP");
    return server.logged(/^reload/);
  };
  return { files, entries, server, reload, alice: await join(entries[0]), bob: await join(entries[1]) };
}

async function expectUnharmed({ client, socket, reversePort }) {
  expect(await exchange(socket, "after")).toMatchObject({ text: "after", ending: "end" });
  for (const port of [client.port, reversePort]) expect((await exchange(dial(port), "new")).text).toBe("new");
  expect(client.logs.filter(({ msg }) => msg === "link up")).toHaveLength(1);
}

test.each(["removed", "changed"])(
  "a key that is %s loses its streams and ports, and the other loses nothing",
  async (how) => {
    const { files, entries, server, reload, alice, bob } = await twoClients();
    const endings = [outcome(alice.socket), outcome(alice.far)];
    if (how === "changed") files.write("alice.key", newKey());
    await reload(how === "removed" ? { clients: [entries[1]] } : {});

    expect((await outcome(dial(alice.reversePort))).ending).toBe("ECONNREFUSED");
    expect(await Promise.all(endings)).toMatchObject([{ ending: "reset" }, { ending: "reset" }]);
    expect(await server.logged("key revoked")).toMatchObject({ peer: "alice" });
    await server.logged("opens under none of our keys");
    await expectUnharmed(bob);
  },
);

test("a revoked key loses its detached session too", async () => {
  const { entries, server, reload, alice } = await twoClients();
  alice.link.refusing = true;
  alice.link.cut();
  await server.logged("link down");
  const ended = outcome(alice.far);
  await reload({ clients: [entries[1]] });
  expect([(await ended).ending, (await outcome(dial(alice.reversePort))).ending]).toEqual([
    "reset",
    "ECONNREFUSED",
  ]);
});

test("a broken file is logged and changes nothing, not even its valid parts", async () => {
  const { entries, reload, alice } = await twoClients();
  expect((await reload("{ oops")).msg).toMatch(/nothing has changed: .*config\.json:1:3/);
  const withoutAlice = [entries[1], { name: "carol", keyFile: "missing.key" }];
  expect((await reload({ clients: withoutAlice })).msg).toMatch(/nothing has changed: .*missing\.key/);
  await expectUnharmed(alice);
});

test("an option that needs a restart is named, and the rest takes effect", async () => {
  const { server, reload, alice } = await twoClients();
  await reload({ listen: "127.0.0.1:1", forward: (await serve((socket) => socket.end("moved"))).address });
  expect(await server.logged("restart")).toMatchObject({ options: ["listen"] });
  expect((await outcome(dial(alice.client.port))).text).toBe("moved");
  expect(await echoed(alice.socket, "after")).toBe("after");
});

test("taking a rule away resets the streams that it allowed, and no other", async () => {
  const [kept, dropped] = [await echoServer(), await echoServer()];
  const options = { key: newKey(), listen: "127.0.0.1:0" };
  const { server, client } = await startPair(
    { ...options, allow: [kept.address, dropped.address] },
    { key: options.key },
  );
  const streams = [client.connect(kept.address), client.connect(dropped.address)];
  for (const stream of streams) await echoed(stream, "x");
  await server.reload({ ...options, allow: kept.address });
  expect((await outcome(streams[1])).ending).toBe("NOT_ALLOWED");
  expect((await exchange(streams[0], "fine")).text).toBe("fine");
});

test("a key is rotated with no failed connection", async () => {
  const [old, next] = [
    { name: "old", key: newKey() },
    { name: "next", key: newKey() },
  ];
  const options = { listen: "127.0.0.1:0", forward: (await echoServer()).address };
  const { server, client, port } = await startPair({ ...options, clients: [old] }, { key: old.key });
  const before = dial(port);
  await echoed(before, "x");

  await server.reload({ ...options, clients: [old, next] });
  await client.reload({ key: next.key, remote: `127.0.0.1:${server.address.port}`, listen: 0 });
  expect((await client.logged("key changed")).fingerprint).not.toBe(
    (await client.logged("dialling")).fingerprint,
  );
  const after = dial(port);
  await echoed(after, "x");
  expect(server.status().peers).toMatchObject([{ streams: 1 }, { streams: 1 }]);

  expect((await exchange(before, "done")).ending).toBe("end");
  await until(() => server.status().peers[0].sessions === 0);
  await server.reload({ ...options, clients: [next] });
  expect(await exchange(after, "done")).toMatchObject({ text: "done", ending: "end" });
});

test("among 1,000 clients, each is known by its name and has its own targets in place of the server's", async () => {
  const [common, own] = await Promise.all(
    ["common", "own"].map((name) => serve((socket) => socket.end(name))),
  );
  const clients = Array.from({ length: 1000 }, (_, index) => ({ name: `c${index}`, key: newKey() }));
  clients[999].forward = `mine=${own.address}`;
  const server = await startServer({ clients, forward: common.address });
  const [first, last] = await Promise.all(
    [0, 999].map((index) => startClient({ key: clients[index].key, remote: server.address.port })),
  );

  const tries = [first.connect(), first.connect("mine"), last.connect(), last.connect("mine")];
  const results = await Promise.all(tries.map((stream) => exchange(stream, "")));
  expect(results.map(({ text, ending }) => text || ending)).toEqual([
    "common",
    "UNKNOWN_TARGET",
    "NO_DEFAULT_TARGET",
    "own",
  ]);
  expect(await server.logged("no default target")).toMatchObject({ peer: "c999" });
});

test("a reload changes a proxy port's passwords, and never leaves the port without", async () => {
  const { write } = folder();
  const { server, client, port } = await startPair(
    { allow: "127.0.0.1:1" },
    { socks: 0, socksAuthFile: write("pw", "ann:old") },
  );
  const statusFor = async (password) => {
    const request = `CONNECT 127.0.0.1:2 HTTP/1.1\r\nProxy-Authorization: Basic ${btoa(`ann:${password}`)}\r\n\r\n`;
    return (await exchange(dial(port), request)).text.split(" ")[1];
  };
  const options = { key: KEY, remote: `127.0.0.1:${server.address.port}` };
  await client.reload({ ...options, socks: 0, socksAuthFile: write("pw", "ann:new") });
  await client.reload({ ...options, socks: 0 });
  expect([await statusFor("old"), await statusFor("new")]).toEqual(["407", "403"]);
});

test("SIGUSR1 opens no debugger", async () => {
  const server = await serverDaemon(["--forward", 1], {
    env: { NODE_OPTIONS: "--inspect-port=0" },
  });
  server.kill("SIGUSR1");
  server.kill("SIGHUP");
  await server.logged("reloaded");
  expect(server.logs.map(({ msg }) => msg)).toEqual(["listening", "reloaded"]);
});
