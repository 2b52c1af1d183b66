import { expect, test } from "vitest";
import { World } from "../helpers/simulation/roles/world.js";

// What takes the real roles a long time, or an exact one, on the simulated clock.

const HOST = "127.0.0.1";
const [ANN, BOB] = ["ann", "bob"].map((name, index) => ({ name, key: Buffer.alloc(32, index + 1) }));

async function linked(serverOptions, clients = { ann: ANN }, clientOptions = {}) {
  const world = new World(1, {});
  world.roads.shape = (pipe) => (pipe.latency = 25);
  const server = await world.start("a", {
    listen: 1,
    forward: `${HOST}:80`,
    clients: [ANN, BOB],
    ...serverOptions,
  });
  for (const [name, { key }] of Object.entries(clients)) {
    const client = await world.start(name, { key, remote: "a:1", listen: 1001, ...clientOptions });
    await world.until(() => client.role.status().ready, "a link");
  }
  return { world, server, ...world.machines };
}

/** A connection whose applications send these many bytes as fast as they can, and read as fast. */
function transfer(client, up, down) {
  const plan = (size) => ({
    bytes: Buffer.alloc(size),
    maxWrite: 65_536,
    writePause: 0,
    readPause: 0,
    attachPause: 0,
    resetAfter: undefined,
  });
  return client.call(HOST, 1001, 0, plan(up), plan(down));
}

test.each(["has given the session up", "still has the session"])(
  "the first connection after a sleep arrives whole when the server %s",
  async (state) => {
    const { world, server, ann } = await linked({});
    if (state.startsWith("has given")) {
      for (const { up, down } of world.roads.live) up.dead = down.dead = true;
      for (const { session } of server.role.accounts[0].sessions) session.end("expired");
    }
    world.clock.slept += 120_000;
    const call = transfer(ann, 100, 100);
    await world.finishCalls();
    expect([call.opener, call.acceptor]).toMatchObject(Array(2).fill({ received: 100, sawEnd: true }));
    expect(ann.role.status().peers[0].resumes).toBe(0);
    await world.end();
  },
);

test.each([
  ["downloads", "opener", (client, size) => transfer(client, 0, size)],
  ["uploads", "acceptor", (client, size) => transfer(client, size, 0)],
])(
  "--max-rate holds a key's %s over all its sessions, until a reload changes it",
  async (_, reader, start) => {
    const RATE = 100_000;
    const clients = { ann: ANN, annToo: ANN, bob: BOB };
    const entries = [ANN, { ...BOB, maxRate: "1Gbit" }];
    const { world, server, ann, annToo, bob } = await linked(
      { maxRate: "800kbit", clients: entries },
      clients,
    );
    const calls = [ann, ann, annToo, annToo].map((client) => start(client, 500_000));
    const other = start(bob, 500_000);
    const received = () => calls.reduce((sum, call) => sum + call[reader].received, 0);
    async function rateOver(seconds) {
      const before = received();
      await world.run(1000 * seconds);
      return (received() - before) / seconds;
    }

    expect(await rateOver(1)).toBeLessThan(1.5 * RATE);
    expect(other[reader].sawEnd).toBe(true);
    expect((await rateOver(3)) / RATE).toBeCloseTo(1, 1);
    const small = transfer(ann, 100, 100);
    await world.run(300);
    expect(small.opener.received).toBe(100);

    await world.reload(server, { maxRate: "1600kbit" });
    expect((await rateOver(3)) / (2 * RATE)).toBeCloseTo(1, 1);
    await world.reload(server, { maxRate: undefined });
    await world.run(2000);
    expect(received()).toBe(2_000_000);
    await world.end();
  },
);

test.each([
  [8, 8, true],
  [0, 8, false],
  [8, 0, false],
])(
  "with --lanes %i on the server and %i on the client, a slow path gets lanes: %s",
  async (far, near, expected) => {
    const { world, server, ann } = await linked({ lanes: far }, { ann: ANN }, { lanes: near });
    // Each connection is slow on its own, as under loss.
    world.roads.shape = (pipe) => Object.assign(pipe, { latency: 25, rate: 100 });
    for (const { up, down } of world.roads.live) for (const pipe of [up, down]) world.roads.shape(pipe);
    transfer(ann, 0, 1_000_000);
    const peers = () => [server, ann].map(({ role }) => role.status().peers[0]);
    await world.run(4000, () => peers().every(({ lanes }) => lanes > 0));
    expect(peers().map(({ links, lanes }) => [links, lanes > 0])).toEqual(Array(2).fill([1, expected]));
    await world.end();
  },
);
