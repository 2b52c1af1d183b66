import { describe, expect, test } from "vitest";
import { KEY, startPair } from "../helpers/library.js";
import {
  ASSOCIATE,
  askSocks,
  associate,
  BIND,
  CONNECT,
  httpConnect,
  socksReply,
  udpPeer,
} from "../helpers/proxy.js";
import { dial, echoed, echoServer, exchange, freePort, outcome } from "../helpers/sockets.js";

async function expectRefusal({ client, server }, reason, hint) {
  for (const role of [client, server]) {
    expect(await role.logged(hint)).toMatchObject({ level: "warn", reason });
  }
}

describe.each(["127.0.0.1", "localhost", "LOCALHOST.", "[::ffff:127.0.0.1]"])(
  "a denied target, spelled %s,",
  (spelled) => {
    const host = spelled.replace(/[[\]]/g, "");
    // The rules come close: the same port on another address, and another port on the same address.
    const nearly = (denied, allowed) => [`127.0.0.2:${denied.port}`, `127.0.0.1:${allowed.port}`];

    test("sees no connection by any way in", async () => {
      const [denied, allowed] = [await echoServer(), await echoServer()];
      const [authority, to] = [`${spelled}:${denied.port}`, { host, port: denied.port }];
      const pair = await startPair(
        { allow: nearly(denied, allowed), allowBind: true, forward: `db=${denied.address}` },
        { listen: `0=${authority}`, socks: 0 },
      );
      const [forward, proxy] = pair.client.addresses.map(({ port }) => port);
      expect((await outcome(dial(forward))).ending).toBe("reset");
      expect((await outcome(pair.client.connect(authority))).ending).toBe("NOT_ALLOWED");
      expect((await askSocks(proxy, CONNECT, to)).code).toBe(2);
      expect((await askSocks(proxy, BIND, to)).code).toBe(2);
      expect((await exchange(dial(proxy), httpConnect(authority))).text).toMatch(
        / 403 .*--allow HOST:PORTS/s,
      );
      expect((await exchange(pair.client.connect(allowed.address), "hi")).text).toBe("hi");
      expect(denied.sockets).toEqual([]);
      await expectRefusal(pair, "not_allowed", "--allow HOST:PORTS");
    });

    test("sees no datagram", async () => {
      const [denied, allowed] = [await udpPeer(), await udpPeer()];
      const pair = await startPair({ allow: nearly(denied, allowed) }, { socks: 0 });
      const { send } = await associate(pair.port);
      for (const port of [denied.port, denied.port, allowed.port]) await send({ host, port }, "hi");
      await allowed.next();
      await expectRefusal(pair, "not_allowed", "--allow HOST:PORTS");
      expect(denied.received).toEqual([]);
    });
  },
);

test("the rule public does not reach loopback", async () => {
  const target = await echoServer();
  const { port } = await startPair({ allow: "public" }, { socks: 0 });
  expect((await askSocks(port, CONNECT, { host: "localhost", port: target.port })).code).toBe(2);
  expect(target.sockets).toEqual([]);
});

test("a reload that takes a flag away ends what it allowed, and both sides log that flag", async () => {
  const { address, port: targetPort } = await echoServer();
  const pair = await startPair(
    { forward: `db=${address}`, allow: address, allowBind: true, allowReverse: "*" },
    { listen: "0=db", socks: 0, reverse: `0=${address}` },
  );
  const [forward, proxy] = pair.client.addresses.map(({ port }) => port);
  const sockets = [
    dial(forward),
    dial((await pair.client.logged("reverse port open")).port),
    (await askSocks(proxy, CONNECT, { port: targetPort })).socket,
  ];
  for (const socket of sockets) await echoed(socket, "hi");
  const bind = await askSocks(proxy, BIND, { port: 0 });
  const ended = Promise.all(sockets.map(outcome));
  await pair.server.reload({ key: KEY, listen: "127.0.0.1:0", forward: address });
  expect((await ended).map(({ ending }) => ending)).toEqual(["reset", "reset", "reset"]);
  expect((await socksReply(bind.socket)).code).toBe(2);
  await expectRefusal(pair, "unknown_target", "--forward NAME=");
  await expectRefusal(pair, "not_allowed", "--allow HOST:PORTS");
  await expectRefusal(pair, "bind_not_allowed", "--allow-bind");
  await expectRefusal(pair, "reverse_not_allowed", "--allow-reverse");
});

describe("both sides log the reason and the flag that would allow it, when a server refuses", () => {
  const refusing = async (client) => startPair({ forward: `db=127.0.0.1:${await freePort()}` }, client);

  test.each([
    ["its default target", 0, "no_default_target", /--forward.*--socks/],
    ["a named target", "0=web", "unknown_target", "--forward NAME="],
    ["a chosen target", "0=127.0.0.1:1", "not_allowed", "--allow HOST:PORTS"],
  ])("%s", async (_what, listen, reason, hint) => {
    const pair = await refusing({ listen });
    expect((await outcome(dial(pair.port))).ending).toBe("reset");
    await expectRefusal(pair, reason, hint);
  });

  test.each([
    ["BIND", BIND, "bind_not_allowed", "--allow-bind"],
    ["UDP", ASSOCIATE, "not_allowed", "--allow HOST:PORTS"],
  ])("%s", async (_what, command, reason, hint) => {
    const pair = await refusing({ socks: 0 });
    expect((await askSocks(pair.port, command, { port: 0 })).code).toBe(2);
    await expectRefusal(pair, reason, hint);
  });

  test("a reverse forward", async () => {
    const port = await freePort();
    await expectRefusal(await refusing({ reverse: `${port}=1` }), "reverse_not_allowed", "--allow-reverse");
    expect((await outcome(dial(port))).ending).toBe("ECONNREFUSED");
  });
});
