import { describe, expect, test } from "vitest";
import { folder, newKey } from "../helpers/files.js";
import { startClient, startPair, startServer } from "../helpers/library.js";
import { relay } from "../helpers/relay.js";
import { dial, exchange, freePort, outcome, serve } from "../helpers/sockets.js";
import { until } from "../helpers/wait.js";

const OPEN = "reverse port open";
const heardAt = async (where) => (await exchange(dial(where), "")).text;
const count = (role, message) => role.logs.filter(({ msg }) => msg === message).length;

/** A server that allows `port`, and `claim`, which starts a client that wants it and answers with `name`. */
async function contested(options = {}) {
  const port = await freePort();
  const settings = { listen: `127.0.0.1:${await freePort()}`, allowReverse: port, ...options };
  const server = await startServer(settings);
  async function claim(name, more = {}) {
    const [target, link] = [await serve((socket) => socket.end(name)), await relay(server.address.port)];
    const client = await startClient({ remote: link.address, reverse: `${port}=${target.address}`, ...more });
    return Object.assign(client, { link });
  }
  return { port, server, settings, claim };
}

test.each([
  ["", "", "127.0.0.1", "127.0.0.2"],
  ["127.0.0.2:", "", "127.0.0.1", "127.0.0.2"],
  ["127.0.0.2:", "127.0.0.2:", "127.0.0.2", "127.0.0.1"],
])("with %j in the rule and %j in the forward, the port is on %s only", async (rule, asked, host, other) => {
  const [port, target] = [await freePort(), await serve((socket) => socket.end("home"))];
  const { client } = await startPair(
    { allowReverse: rule + port },
    { reverse: `${asked}${port}=${target.address}` },
  );
  expect(await client.logged(OPEN)).toMatchObject({ address: `${host}:${port}` });
  expect(await heardAt({ host, port })).toBe("home");
  expect((await outcome(dial({ host: other, port }))).ending).toBe("ECONNREFUSED");
});

test("a dead target gives a reset, and both sides log why", async () => {
  const { client, server } = await startPair(
    { allowReverse: "*" },
    { reverse: `0=127.0.0.1:${await freePort()}` },
  );
  expect((await outcome(dial((await client.logged(OPEN)).port))).ending).toBe("reset");
  for (const role of [client, server]) {
    expect(await role.logged("stream refused")).toMatchObject({ reason: "connection_refused" });
  }
});

describe("a reverse port", () => {
  test("stays open while the link is down, and serves who came meanwhile", async () => {
    const { port, server, claim } = await contested();
    const client = await claim("home");
    await client.logged(OPEN);
    client.link.refusing = true;
    client.link.cut();
    await server.logged("link down");
    const heard = heardAt(port);
    await until(() => server.status().peers[0].streams === 2);
    client.link.refusing = false;
    expect(await heard).toBe("home");
  });

  test("comes back after a reconnect that could not resume", async () => {
    const { port, claim } = await contested({ resumeTimeout: 0 });
    const client = await claim("home");
    await client.logged(OPEN);
    client.link.cut();
    await until(() => count(client, OPEN) === 2);
    expect(await heardAt(port)).toBe("home");
  });

  test("comes back after a server restart", async () => {
    const { port, server, settings, claim } = await contested();
    await (await claim("home")).logged(OPEN);
    await server.close();
    await (await startServer(settings)).logged(OPEN);
    expect(await heardAt(port)).toBe("home");
  });

  test("is taken once another program lets go of it", async () => {
    const { port, claim } = await contested();
    const program = await serve(undefined, { port });
    const client = await claim("home");
    expect(await client.logged("that port is in use")).toMatchObject({ reason: "address_in_use" });
    program.close();
    await client.logged(OPEN);
    expect(await heardAt(port)).toBe("home");
  });

  test("goes back to a restarted client, though its old link only went silent", async () => {
    const { port, claim } = await contested();
    const before = await claim("before");
    await before.logged(OPEN);
    before.link.silence();
    await before.close({ timeoutMs: 0 });
    await (await claim("after")).logged(OPEN);
    expect(await heardAt(port)).toBe("after");
  });
});

describe("of two live clients that want one port", () => {
  const refusals = (role) => role.status().refusals.held_by_other_client ?? 0;

  test("the second is told why it cannot have it, and gets it when the first leaves", async () => {
    const { port, server, claim } = await contested();
    const first = await claim("first");
    await first.logged(OPEN);
    const second = await claim("second");
    for (const role of [second, server]) await role.logged("another client holds that port");
    await until(() => refusals(second) >= 2);
    expect([await heardAt(port), count(server, OPEN)]).toEqual(["first", 1]);
    await first.close();
    await second.logged(OPEN);
    expect(await heardAt(port)).toBe("second");
  });

  test("the first keeps it through a reconnect", async () => {
    const { port, server, claim } = await contested();
    const first = await claim("first");
    await first.logged(OPEN);
    // Its next link is held up, so that it finds no reason to back off.
    const held = await serve();
    first.link.target = held.port;
    first.link.cut();
    await until(() => held.sockets[0] && count(server, "link down") === 1);
    const second = await claim("second");
    await until(() => server.status().peers[0].streamsOpened === 2);
    held.sockets[0].pipe(dial(server.address.port)).pipe(held.sockets[0]);
    await until(() => refusals(first) + refusals(second) > 0);
    expect(await heardAt(port)).toBe("first");
  });

  test("one under another key cannot take it, even while the holder's link is down", async () => {
    const { write } = folder();
    const clients = ["ann", "bob"].map((name) => ({ name, keyFile: write(name, newKey()) }));
    const { claim } = await contested({ clients });
    const ann = await claim("ann", { keyFile: clients[0].keyFile });
    await ann.logged(OPEN);
    ann.link.silence();
    const bob = await claim("bob", { keyFile: clients[1].keyFile });
    expect(await bob.logged("stream refused")).toMatchObject({ reason: "held_by_other_client" });
  });
});

test("of two claims that arrive together, the loser is not told that another program has the port", async () => {
  const port = await freePort();
  const { client } = await startPair(
    { allowReverse: port },
    { reverse: [`${port}=1`, `127.0.0.1:${port}=2`] },
  );
  expect(await client.logged("stream refused")).toMatchObject({ reason: "held_by_other_client" });
});

describe("beside a port that one key holds", () => {
  async function annAndBob() {
    const clients = ["ann", "bob"].map((name) => ({ name, key: newKey() }));
    const { port, server, claim } = await contested({ clients });
    const claimAt = (host, { name, key }) => claim(name, { key, reverse: `${host}:${port}=1` });
    await (await claimAt("127.0.0.1", clients[0])).logged(OPEN);
    return { server, clients, claimAt };
  }

  test.each(["[::1]", "127.0.1.1", "[::ffff:127.0.0.1]"])("another cannot listen on %s", async (host) => {
    const { server, clients, claimAt } = await annAndBob();
    const bob = await claimAt(host, clients[1]);
    expect(await bob.logged("stream refused")).toMatchObject({ reason: "held_by_other_client" });
    expect(count(server, OPEN)).toBe(1);
  });

  test("the same key can listen on another address", async () => {
    const { clients, claimAt } = await annAndBob();
    expect(await (await claimAt("127.0.0.2", clients[0])).logged(OPEN)).toMatchObject({
      address: expect.stringMatching(/^127.0.0.2:/),
    });
  });
});

describe("when a reload renews the session", () => {
  const [old, next] = ["old", "next"].map((name) => ({ name, key: newKey() }));

  async function holding(nextRules = {}) {
    const server = await startServer({ allowReverse: "*", clients: [old, { ...next, ...nextRules }] });
    const target = await serve((socket) => socket.end("home"));
    const options = { key: old.key, remote: server.address.port, reverse: `0=${target.address}` };
    const client = await startClient(options);
    const { port } = await client.logged(OPEN);
    return { server, client, port, change: (changes) => client.reload({ ...options, ...changes }) };
  }

  test.each([
    ["key", async () => ({ key: next.key })],
    ["chunk size", async () => ({ chunkSize: 512 })],
    ["road to the server", async (server) => ({ remote: (await relay(server.address.port)).address })],
  ])("for a new %s, a reverse port keeps its number and refuses nobody", async (_, changes) => {
    const { server, client, port, change } = await holding();
    const heard = new Set();
    const callers = Array.from({ length: 4 }, async () => {
      while (count(server, "link down") === 0) heard.add(await heardAt(port));
      heard.add(await heardAt(port));
    });
    await change(await changes(server));
    await Promise.all(callers);
    expect([[...heard], count(server, "reverse port closed"), client.status().refusals]).toEqual([
      ["home"],
      0,
      {},
    ]);
  });

  test("under a key whose rules lack the port, it is closed", async () => {
    const { server, port, change } = await holding({ allowReverse: 1 });
    await change({ key: next.key });
    await server.logged("reverse port closed");
    expect((await outcome(dial(port))).ending).toBe("ECONNREFUSED");
  });

  test("and the new one never links, the old one is given up after --connect-timeout", async () => {
    const { server, change } = await holding();
    await change({ remote: await freePort(), connectTimeout: "50ms" });
    await until(() => count(server, "reverse port closed") === 1 && server.status().peers[0].sessions === 0);
  });
});
