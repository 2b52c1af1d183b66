import assert from "node:assert";
import { World } from "./world.js";

// Whole runs, each decided by its seed. They throw if an invariant breaks, and return counts of what happened.

const LOOPBACK = "127.0.0.1";
const [ALICE, ALICE_2, BOB] = ["alice", "alice-2", "bob"].map((name, index) => ({
  name,
  key: Buffer.alloc(32, index + 1),
}));
const SERVER = {
  listen: 1,
  clients: [ALICE, ALICE_2, BOB],
  forward: [`${LOOPBACK}:80`, `db=${LOOPBACK}:81`],
  allow: [`${LOOPBACK}:82`],
  allowReverse: ["5001", "5002"],
};
const LISTEN = ["1001", "1002=db", `1003=${LOOPBACK}:82`];
const REVERSE = [`5001=${LOOPBACK}:90`, `5002=${LOOPBACK}:91`];

/**
 * A cut can take the last acknowledgement of a drained session. One side then gives its stream up after both ends
 * have been delivered, when a real socket is closed already.
 */
export function isWhole({ opener, acceptor }) {
  const resets = [opener.sawReset, acceptor.sawReset].filter(Boolean);
  const onlyLastAckLost = resets.length === 1 && resets[0] === "session_lost";
  return opener.sawEnd && acceptor.sawEnd && (resets.length === 0 || onlyLastAckLost);
}
export const gaveUp = ({ opener, acceptor }) => (opener.resetAfter ?? acceptor.resetAfter) !== undefined;
const some = (random, items) => items.filter(() => random.chance(0.7));
const shuffled = (random, items) =>
  items
    .map((item) => [random.next(), item])
    .sort(([a], [b]) => a - b)
    .map(([, item]) => item);

export function cutOne({ random, roads, counts }) {
  if (roads.live.length === 0) return;
  counts.cuts++;
  roads.cut(random.pick(roads.live));
}

export async function act(world, actions, count) {
  for (let step = 0; step < count; step++) {
    await world.random.pick(actions)();
    await world.run(world.random.pick([0, 1, 10, 60, 300, 1500]));
  }
}

/**
 * One server with two roads to it, and reloads that take away nothing in use. So nothing excuses a failure, and
 * the rival who keeps asking for Alice's reverse port never gets it.
 */
export async function gapless(seed) {
  const counts = { whole: 0, cuts: 0, resumes: 0, portsMoved: 0, rotations: 0, rivalsRefused: 0 };
  const world = new World(seed, counts);
  const { random } = world;
  const patient = { resumeTimeout: "30m", connectTimeout: "1h" };
  const server = await world.start("a", { ...SERVER, ...patient });
  const own = { ...patient, key: ALICE.key, remote: ["a:1", "a:2"], listen: LISTEN, reverse: REVERSE };
  const alice = await world.start("alice", own);
  await world.until(() => server.ports.size === 2, "the opening of the reverse ports");
  const rival = `${random.pick(["", "[::1]:", "127.0.0.2:"])}5001=${LOOPBACK}:92`;
  await world.start("bob", { ...patient, key: BOB.key, remote: "a:1", reverse: rival });
  const held = server.ports.get(`${LOOPBACK}:5001`);
  world.invariants.push(() => {
    assert(server.ports.get(`${LOOPBACK}:5001`) === held, "a reverse port that was kept has been closed");
    assert(
      [...server.ports.keys()].every((name) => name.startsWith(LOOPBACK)),
      "a rival listens beside a port",
    );
  });

  const kept = (all) => [all[0], ...some(random, all.slice(1))];
  const actions = [
    () => alice.call(LOOPBACK, 1001, 20_000),
    () => server.call(LOOPBACK, 5001, 20_000),
    () => server.call(LOOPBACK, 5001, 2000),
    () => cutOne(world),
    () => (world.clock.slept += 10_000),
    () => world.reload(alice, { chunkSize: random.pick([512, 2048]) }),
    () => world.reload(alice, { remote: shuffled(random, ["a:1", "a:2"]).slice(random.int(0, 1)) }),
    () => world.reload(alice, { listen: kept(LISTEN), reverse: kept(REVERSE) }),
    () => world.reload(server, { forward: kept(SERVER.forward), allowReverse: kept(SERVER.allowReverse) }),
    () => {
      counts.rotations += Number(alice.options.key === ALICE.key);
      return world.reload(alice, { key: ALICE_2.key });
    },
  ];
  await act(world, actions, random.int(5, 25));
  await world.finishCalls();
  if (alice.options.key === ALICE_2.key) {
    await world.until(() => server.role.status().peers[0].links === 0, "the end of the old key's links");
  }

  for (const call of world.calls) {
    assert(!call.refused && (isWhole(call) || gaveUp(call)), "a connection failed with no cause");
    assert(call.answeredBy?.name !== "bob", "a connection reached the rival");
    counts.whole += Number(isWhole(call));
  }
  counts.rivalsRefused = server.role.status().refusals.held_by_other_client ?? 0;
  world.invariants = [];
  await world.end();
  return counts;
}

/** Two servers, and anything may happen. When the trouble is over, everything has to work again. */
export async function rough(seed) {
  const counts = { whole: 0, failed: 0, cuts: 0, resumes: 0, portsMoved: 0 };
  Object.assign(counts, {
    failovers: 0,
    drains: 0,
    crashes: 0,
    revocations: 0,
    failedReloads: 0,
    atLimit: 0,
    shed: 0,
  });
  const world = new World(seed, counts);
  const { random, roads } = world;
  const flooded = seed % 6 === 0;
  const limits = () => ({
    resumeTimeout: random.pick(["0", "3s", "60s"]),
    heartbeat: random.pick(["1s", "15s"]),
    maxStreams: flooded ? 100 : random.pick([5, 100]),
    lanes: random.pick([0, 8]),
    maxBuffer: flooded ? "1MiB" : "512MiB",
  });
  const remotes = ["a:1", "a:2", "b:1"];
  const servers = [];
  for (const name of ["a", "b"])
    servers.push(await world.start(name, { ...SERVER, ...limits(), maxSessions: 4 }));
  const own = { key: ALICE.key, remote: remotes, listen: LISTEN, reverse: REVERSE };
  const alice = await world.start("alice", { ...own, ...limits() });
  const bob = await world.start("bob", { key: BOB.key, remote: "b:1", reverse: REVERSE[1], ...limits() });
  const everyone = [...servers, alice, bob];

  world.invariants.push(() => {
    const wanted = alice.role.running
      ? alice.options.listen.map((entry) => `${LOOPBACK}:${entry.slice(0, 4)}`)
      : [];
    assert(
      alice.ports.size === wanted.length && wanted.every((name) => alice.ports.has(name)),
      "a client's ports are not those of its options",
    );
    for (const { ports, options } of servers) {
      for (const name of ports.keys())
        assert(options.allowReverse.includes(name.slice(-4)), "a port has outlived its rule");
    }
  });

  async function reloadServer() {
    const server = random.pick(servers);
    const clients = some(random, SERVER.clients).map((entry) => ({
      ...entry,
      name: entry.name + random.pick(["", "'"]),
    }));
    const keys = random.chance(0.2) ? { clients: undefined, key: ALICE.key } : { clients, key: undefined };
    const [forward, allow, allowReverse] = [SERVER.forward, SERVER.allow, SERVER.allowReverse].map((all) =>
      some(random, all),
    );
    counts.revocations += Number(clients.length < SERVER.clients.length);
    await world.reload(server, {
      ...keys,
      maxRate: random.pick([undefined, "1Mbit"]),
      forward,
      allow,
      allowReverse,
    });
  }

  async function reloadInVain() {
    if (!alice.role.running) return;
    alice.ports.set(`${LOOPBACK}:1005`, assert.fail);
    const changes = { key: BOB.key, listen: ["1004", "1005"], reverse: [] };
    await assert.rejects(world.reload(alice, changes), { code: "ADDRESS_IN_USE" });
    alice.ports.delete(`${LOOPBACK}:1005`);
    assert(alice.role.settings.key.equals(alice.options.key), "a reload that failed has changed the key");
    counts.failedReloads++;
  }

  async function restart() {
    const machine = random.pick(everyone);
    if (machine.closed) return world.start(machine.name, machine.options);
    const crash = servers.includes(machine) && random.chance(0.4);
    counts[crash ? "crashes" : "drains"]++;
    for (const link of crash ? roads.live : []) if (link.host === machine.name) roads.cut(link);
    world.close(machine, crash ? 0 : random.pick([200, 30_000]));
  }

  function block() {
    const remote = random.pick(remotes);
    if (roads.blocked.delete(remote)) return;
    roads.blocked.set(remote, random.pick(["refused", "silent"]));
    for (const link of roads.live) if (link.remote === remote) roads.cut(link);
  }

  const scale = random.pick([2000, 20_000, 200_000]);
  const calls = () => {
    for (let count = random.int(1, 3); count > 0; count--) {
      if (random.chance(0.5)) alice.call(LOOPBACK, random.int(1001, 1003), scale);
      else random.pick(servers).call(LOOPBACK, random.int(5001, 5002), scale);
    }
  };
  /** Uploads to targets that are slow to start reading, which fill a small buffer. */
  async function flood() {
    await world.until(() => alice.role.status().peers[0].links > 0, "a link");
    const upload = { bytes: Buffer.alloc(70_000), maxWrite: 70_000, writePause: 0, attachPause: 0 };
    for (let count = 0; count < 20; count++) alice.call(LOOPBACK, 1001, 0, upload, { attachPause: 3000 });
    await world.run(2500);
    counts.shed = servers[0].role.status().refusals.buffer_limit ?? 0;
  }
  const reloadClient = () =>
    world.reload(alice, {
      key: random.pick([ALICE, ALICE, ALICE_2]).key,
      remote: shuffled(random, remotes).slice(random.int(0, 2)),
      listen: some(random, LISTEN),
      reverse: some(random, REVERSE),
    });
  const cut = () => cutOne(world);
  await world.run(random.pick([0, 1000, 1000]));
  if (flooded) await flood();
  await act(
    world,
    [calls, calls, calls, cut, block, restart, reloadServer, reloadClient, reloadInVain],
    random.int(5, 30),
  );

  roads.blocked.clear();
  await world.finishCalls();
  for (const call of world.calls) counts[isWhole(call) ? "whole" : "failed"]++;
  counts.failovers = world.calls.filter(({ answeredBy }) => answeredBy?.name === "b").length;
  counts.atLimit = alice.role.status().refusals.stream_limit ?? 0;

  for (const machine of everyone.filter(({ role }) => !role.running)) {
    await world.until(() => machine.closed, "the end of a drain");
    await world.start(machine.name, machine.options);
  }
  for (const server of servers) await world.reload(server, { ...SERVER, key: undefined });
  await world.reload(alice, own);
  const linksOf = (machine) =>
    machine.role
      .status()
      .peers.map(({ links }) => links)
      .join();
  await world.until(
    () => linksOf(alice) === "1,0,0" && servers[0].ports.size === 2 && servers[1].ports.size === 1,
    "the return to the first remote",
  );
  // By then, sessions whose other end has gone have expired.
  await world.run(120_000);
  const probes = [
    alice.call(LOOPBACK, 1002, 100),
    servers[0].call(LOOPBACK, 5001, 100),
    servers[1].call(LOOPBACK, 5002, 100),
  ];
  await world.finishCalls();
  for (const [index, call] of probes.entries()) {
    assert(
      gaveUp(call) || (isWhole(call) && call.answeredBy === [servers[0], alice, bob][index]),
      "a way in has not recovered",
    );
  }
  await world.end();
  return counts;
}
