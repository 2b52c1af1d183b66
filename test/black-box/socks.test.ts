import { once } from "node:events";
import { SocksClient } from "socks";
import { describe, expect, onTestFinished, test } from "vitest";
import { folder } from "../helpers/files.js";
import { KEY, startClient, startPair, startServer } from "../helpers/library.js";
import {
  askSocks,
  BIND,
  CONNECT,
  concat,
  NO_PASSWORD,
  socks4Request,
  socksLogin,
  socksReply,
  socksRequest,
} from "../helpers/proxy.js";
import { dial, echoed, echoServer, exchange, freePort, outcome, readBytes } from "../helpers/sockets.js";
import { sleep, until } from "../helpers/wait.js";

const proxied = (server = {}, client = {}) =>
  startPair({ allow: ["127.0.0.0/8:*", "[::1]:*"], ...server }, { socks: 0, ...client });
const withPassword = () =>
  proxied({}, { socksAuthFile: folder().write("users", "ann:se:cret\nbob:other\n") });
const proxyAt = (port) => ({ host: "127.0.0.1", port, type: 5 });
const failure = (code) => [5, code, 0, 1, 0, 0, 0, 0, 0, 0];

describe("CONNECT", () => {
  test.for([
    ["127.0.0.1", "127.0.0.1"],
    ["localhost", "127.0.0.1"],
    ["::1", "::1"],
  ])("the package socks reaches %s", async ([host, listening], { skip }) => {
    const target = await echoServer({ host: listening }).catch(() => skip("this machine has no IPv6"));
    const { socket } = await SocksClient.createConnection({
      proxy: proxyAt((await proxied()).port),
      command: "connect",
      destination: { host, port: target.port },
    });
    expect(await exchange(socket, "hi")).toMatchObject({ text: "hi", ending: "end" });
  });

  test("the reply names the address that the target sees", async () => {
    const target = await echoServer();
    const reply = await askSocks((await proxied()).port, CONNECT, target);
    const far = await until(() => target.sockets[0]);
    expect(reply).toMatchObject({ code: 0, host: far.remoteAddress, port: far.remotePort });
  });

  test.each([
    ["in one write", 1000],
    ["a byte at a time", 1],
  ])("a login, a request, payload and a half-close may come %s", async (_how, size) => {
    const target = await echoServer();
    const socket = dial((await withPassword()).port);
    const result = outcome(socket);
    const wire = concat([5, 2, 0, 2], socksLogin("ann", "se:cret"), socksRequest(CONNECT, target), "payload");
    for (let at = 0; at < wire.length; at += size) {
      if (at > 0) await sleep(1);
      socket.write(wire.subarray(at, at + size));
    }
    socket.end();
    const { bytes, ending } = await result;
    expect([...bytes.subarray(0, 6)]).toEqual([5, 2, 1, 0, 5, 0]);
    expect([String(bytes.subarray(14)), ending]).toEqual(["payload", "end"]);
  });
});

describe("a failure", () => {
  test.each([
    ["a target that no rule allows", 2, (port) => socksRequest(CONNECT, { host: "127.0.0.2", port })],
    ["BIND without --allow-bind", 2, (port) => socksRequest(BIND, { port })],
    ["a name that cannot exist", 4, (port) => socksRequest(CONNECT, { host: "no such\nname", port })],
    ["a closed port", 5, (port) => socksRequest(CONNECT, { port })],
    ["an unknown command", 7, (port) => socksRequest(9, { port })],
    ["an unknown address type", 8, () => [5, 1, 0, 9]],
    ["a request of another version", 1, () => [6, 1, 0, 1]],
  ])("for %s has reply code %i, even with payload behind the request", async (_what, code, request) => {
    const { port } = await proxied({ allow: "127.0.0.1:*" });
    const socket = dial(port);
    socket.write(concat(NO_PASSWORD, request(await freePort()), Buffer.alloc(200_000)));
    expect([...(await outcome(socket)).bytes]).toEqual([5, 0, ...failure(code)]);
  });

  test("for want of a link has reply code 1", async () => {
    const remote = `127.0.0.1:${await freePort()}`;
    const { port } = await startClient({ remote, socks: 0, connectTimeout: "50ms" });
    expect((await askSocks(port, CONNECT, { port: 1 })).code).toBe(1);
  });
});

describe("SOCKS4", () => {
  const reply = (code) => Buffer.of(0, code, 0, 0, 0, 0, 0, 0);

  test.each(["127.0.0.1", "localhost"])("reaches %s, with payload behind the request", async (host) => {
    const request = socks4Request({ host, port: (await echoServer()).port }, "ann");
    const result = await exchange(dial((await proxied()).port), concat(request, "hi"));
    expect(result).toMatchObject({ bytes: concat(reply(0x5a), "hi"), ending: "end" });
  });

  test.each([
    ["a target that no rule allows", (port) => socks4Request({ host: "127.0.0.2", port })],
    ["BIND", (port) => socks4Request({ port }).fill(2, 1, 2)],
    ["a name that cannot exist", (port) => socks4Request({ host: "no such", port })],
    ["too long a user id", (port) => socks4Request({ port }, "x".repeat(256))],
  ])("refuses %s", async (_what, request) => {
    const [{ port }, target] = [await proxied({ allow: "127.0.0.1:*", allowBind: true }), await echoServer()];
    expect((await exchange(dial(port), request(target.port))).bytes).toEqual(reply(0x5b));
  });

  test("is refused where a password is needed, whatever its user id", async () => {
    const { port, client } = await withPassword();
    const { bytes } = await exchange(dial(port), socks4Request(await echoServer(), "bob:other"));
    expect(bytes).toEqual(reply(0x5b));
    expect(client.status()).toMatchObject({
      refusals: { bad_proxy_password: 1 },
      peers: [{ streamsOpened: 0 }],
    });
  });
});

describe("a password", () => {
  test.each([
    ["none", NO_PASSWORD, [5, 0xff]],
    ["a wrong one", concat([5, 1, 2], socksLogin("ann", "se")), [5, 2, 1, 1]],
    ["another user's", concat([5, 1, 2], socksLogin("ann", "other")), [5, 2, 1, 1]],
    ["one that is split elsewhere", concat([5, 1, 2], socksLogin("ann:se", "cret")), [5, 2, 1, 1]],
    ["an empty one", concat([5, 1, 2], socksLogin("", "")), [5, 2, 1, 1]],
  ])("is required, and %s will not do", async (_what, greeting, answer) => {
    const { port, client } = await withPassword();
    const { bytes } = await exchange(dial(port), concat(greeting, socksRequest(CONNECT, await echoServer())));
    expect([...bytes]).toEqual(answer);
    expect(await client.logged("--socks-auth-file")).toMatchObject({ reason: "bad_proxy_password" });
    expect(client.status().peers[0].streamsOpened).toBe(0);
  });

  test("that a reload has removed since the login will not do", async () => {
    const { port, client, server } = await withPassword();
    const socket = dial(port);
    socket.write(concat([5, 1, 2], socksLogin("bob", "other")));
    expect([...(await readBytes(socket, 4))]).toEqual([5, 2, 1, 0]);
    const remote = `127.0.0.1:${server.address.port}`;
    await client.reload({ key: KEY, remote, socks: 0, socksAuthFile: folder().write("users", "ann:secret") });
    expect([...(await exchange(socket, socksRequest(CONNECT, await echoServer()))).bytes]).toEqual(
      failure(2),
    );
  });

  test("may come under version 5", async () => {
    const socket = dial((await withPassword()).port);
    socket.write(concat([5, 1, 2], socksLogin("bob", "other").fill(5, 0, 1)));
    expect([...(await readBytes(socket, 4))]).toEqual([5, 2, 1, 0]);
  });

  test("is accepted from a client that insists on one where none is needed", async () => {
    const socket = dial((await proxied()).port);
    socket.write(concat([5, 1, 2], socksLogin("any", "thing"), socksRequest(CONNECT, await echoServer())));
    expect([...(await readBytes(socket, 6))]).toEqual([5, 2, 1, 0, 5, 0]);
  });

  test.each([
    ["0.0.0.0:0", false, 1],
    ["0.0.0.0:0", true, 0],
    ["0", false, 0],
  ])("on --socks %s, set: %s, makes for %i warnings", async (socks, set, warnings) => {
    // The client never has a link, so the port leads nowhere.
    const password = set ? { socksAuthFile: folder().write("users", "a:b") } : {};
    const { logs } = await startClient({ remote: `127.0.0.1:${await freePort()}`, socks, ...password });
    expect(logs.filter(({ msg }) => msg.includes("faces the network"))).toHaveLength(warnings);
  });
});

describe("a client that stalls", () => {
  test.each([
    ["before its first byte", []],
    ["within its greeting", [5, 2, 0]],
    ["within its request", [...NO_PASSWORD, 5, 1, 0, 1, 127]],
  ])("%s is timed out with a reset", async (_when, sent) => {
    const remote = `127.0.0.1:${await freePort()}`;
    const client = await startClient({ remote, socks: 0, handshakeTimeout: "50ms" });
    const socket = dial(client.port);
    socket.write(Buffer.from(sent));
    expect((await outcome(socket)).ending).toBe("reset");
    expect(await client.logged("--handshake-timeout")).toMatchObject({ reason: "proxy_timeout" });
  });

  test("and then ends its side is reset", async () => {
    expect(await exchange(dial((await proxied()).port), "GET")).toMatchObject({ text: "", ending: "reset" });
  });

  test("makes room for one that does not", async () => {
    const { port } = await proxied({}, { maxHandshakes: 1 });
    const stalled = dial(port);
    stalled.write(NO_PASSWORD);
    await readBytes(stalled, 2);
    const ended = outcome(stalled);
    expect((await askSocks(port, CONNECT, await echoServer())).code).toBe(0);
    expect((await ended).ending).toBe("reset");
  });
});

describe("BIND", () => {
  const streamsOn = (role) => role.status().peers[0].streams;

  test("the package socks gets both replies, and then the peer's bytes", async () => {
    const client = new SocksClient({
      proxy: proxyAt((await proxied({ allowBind: true })).port),
      command: "bind",
      destination: { host: "127.0.0.1", port: 0 },
    });
    const [bound, established] = [once(client, "bound"), once(client, "established")];
    client.connect();
    const peer = dial((await bound)[0].remoteHost);
    const [{ socket, remoteHost }] = await established;
    onTestFinished(() => void socket.destroy());
    expect(remoteHost).toEqual({ host: "127.0.0.1", port: peer.localPort });
    socket.pipe(socket);
    expect(await echoed(peer, "hi")).toBe("hi");
  });

  test("only the named peer is accepted, and only once", async () => {
    const { port } = await proxied({ allowBind: true });
    const { socket, code, ...bound } = await askSocks(port, BIND, { host: "127.0.0.2", port: 0 });
    const from = (localAddress) => dial({ ...bound, localAddress });
    expect((await exchange(from("127.0.0.3"), "stranger")).ending).toBe("reset");
    from("127.0.0.2").end("peer");
    expect(await socksReply(socket)).toMatchObject({ code: 0, host: "127.0.0.2" });
    expect(await outcome(socket)).toMatchObject({ text: "peer", ending: "end" });
    expect((await outcome(from("127.0.0.2"))).ending).toBe("ECONNREFUSED");
  });

  test("the port closes when the application gives up", async () => {
    const { port, server } = await proxied({ allowBind: true });
    const { socket, port: bound } = await askSocks(port, BIND, { port: 0 });
    socket.end();
    await until(() => streamsOn(server) === 0);
    expect((await outcome(dial(bound))).ending).toBe("ECONNREFUSED");
  });

  test("no port is kept for an application that gave up before there was a link", async () => {
    const remote = `127.0.0.1:${await freePort()}`;
    const client = await startClient({ remote, socks: 0 });
    const socket = dial(client.port);
    socket.end(concat(NO_PASSWORD, socksRequest(BIND, { port: 0 })));
    await readBytes(socket, 2);
    const ended = outcome(socket);
    await startServer({ listen: remote, allow: "127.0.0.1:*", allowBind: true });
    expect(await ended).toMatchObject({ text: "", ending: "reset" });
  });

  test("the second reply is a failure if the server goes first", async () => {
    const { port, server } = await proxied({ allowBind: true });
    const { socket } = await askSocks(port, BIND, { port: 0 });
    await server.close({ timeoutMs: 0 });
    expect([...(await outcome(socket)).bytes]).toEqual(failure(1));
  });
});
