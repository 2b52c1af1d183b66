import assert from "node:assert";
import { numberServiceCalls } from "./machine.js";
import { act, cutOne, gaveUp, isWhole } from "./scenarios.js";
import { World } from "./world.js";

// Whole runs with sites and private services, each decided by its seed.

const HOST = "127.0.0.1";
const [HOME, LAPTOP, OTHER] = ["home", "laptop", "other"].map((name, index) => ({
  name,
  key: Buffer.alloc(32, index + 1),
}));
const NAMES = { allowPublish: ["nas"], allowSite: ["*.example.com"] };
const OWN_NAME = { allowSite: ["other.org"] };
const SERVER = {
  listen: 1,
  sites: 443,
  clients: [
    { ...HOME, ...NAMES },
    { ...LAPTOP, forward: ["nas"] },
    { ...OTHER, ...OWN_NAME },
  ],
};
/** Each target's port tells which name a connection came by. */
const OFFERS = {
  publish: [`nas=${HOST}:70`],
  site: [`https://a.example.com=${HOST}:71`, `*.example.com=${HOST}:72`],
};
const NAME_COUNT = 3;

const heldNames = ({ role }) => role.ports.filter(({ kind }) => kind === "site" || kind === "service");
const allOpen = (server) => heldNames(server).filter(({ state }) => state === "open").length === NAME_COUNT;

/** The other key keeps asking for the home's names, and has a port that leads to the service. */
async function start(world, limits) {
  numberServiceCalls(world);
  const server = await world.start("a", { ...SERVER, ...limits() });
  const client = (name, { key }, options) =>
    world.start(name, { key, remote: ["a:1", "a:2"], ...limits(), ...options });
  const home = await client("home", HOME, OFFERS);
  const laptop = await client("laptop", LAPTOP, { listen: "1001=nas" });
  const other = await client("other", OTHER, { ...OFFERS, listen: "1001=nas" });
  await world.until(() => allOpen(server), "the offer of every name");
  world.invariants.push(() => {
    for (const { peer } of heldNames(server)) {
      const entry = server.options.clients.find(({ name }) => name === peer);
      assert(entry?.allowPublish, "a name is held by a key whose rules do not give it");
    }
  });
  return { server, home, laptop, other, client };
}

/** One connection by each name, with the port of the target that it means. */
const waysIn = ({ server, laptop }, scale) => [
  () => Object.assign(laptop.call(HOST, 1001, scale), { meant: 70 }),
  () => Object.assign(server.visit("a.example.com", "https", scale), { meant: 71 }),
  () => Object.assign(server.visit("a.example.com", "http", scale), { meant: 72 }),
];

/** Links are cut and sessions are replaced, but every name stays granted and offered. So nothing excuses a failure. */
export async function gaplessNames(seed) {
  const counts = { whole: 0, cuts: 0, resumes: 0, portsMoved: 0 };
  const world = new World(seed, counts);
  const { random } = world;
  const machines = await start(world, () => ({ resumeTimeout: "30m", connectTimeout: "1h" }));
  const { server, home, laptop } = machines;
  world.invariants.push(() => assert.equal(heldNames(server).length, NAME_COUNT, "a name has been let go"));
  const [toService, ...toSites] = waysIn(machines, random.pick([2000, 20_000, 100_000]));
  const actions = [
    ...[toService, toService, toService, ...toSites],
    () => cutOne(world),
    () => cutOne(world),
    () => (world.clock.slept += 10_000),
    () => world.reload(random.pick([home, home, laptop]), { chunkSize: random.pick([512, 2048]) }),
    () => world.reload(home, { remote: random.pick(["a:1", "a:2"]) }),
    () => world.reload(server, { maxRate: random.pick([undefined, "1Mbit"]) }),
  ];
  await act(world, actions, random.int(5, 25));
  await world.finishCalls();
  for (const call of world.calls) {
    assert(!call.refused && (isWhole(call) || gaveUp(call)), "a connection failed with no cause");
    assert(
      !call.answeredBy || (call.answeredBy === home && call.targetPort === call.meant),
      "a name led astray",
    );
    counts.whole += Number(isWhole(call));
  }
  world.invariants = [];
  await world.end();
  return counts;
}

/** A standby competes for the names, machines stop and fall silent, and the names pass to another key or to none. */
export async function roughNames(seed) {
  const counts = { whole: 0, failed: 0, cuts: 0, resumes: 0, portsMoved: 0 };
  Object.assign(counts, { drains: 0, regrants: 0, byStandby: 0, byOther: 0, turnedAway: 0 });
  const world = new World(seed, counts);
  const { random, roads, clock } = world;
  const limits = () => ({
    resumeTimeout: random.pick(["0", "3s", "20s"]),
    heartbeat: random.pick(["2s", "15s"]),
    maxStreams: random.pick([12, 100]),
  });
  const machines = await start(world, limits);
  const { server, home, laptop, other, client } = machines;
  const standby = await client("standby", HOME, { ...OFFERS, remote: "a:3" });
  const everyone = [server, home, standby, laptop, other];
  const ways = waysIn(machines, random.pick([2000, 20_000, 100_000]));

  const owner = () => server.options.clients.find(({ allowPublish }) => allowPublish)?.name;
  /** A connection may go to any key that has had the names since it was made. */
  const made = (call) => Object.assign(call, { owners: [owner()] });
  async function regrant() {
    const next = random.pick([HOME, HOME, OTHER, undefined]);
    const rules = (entry) => (entry === next ? NAMES : { allowReverse: ["1"] });
    const clients = [HOME, OTHER].map((entry) => ({ ...entry, ...rules(entry) }));
    if (next && random.chance(0.8)) clients.push({ ...LAPTOP, forward: ["nas"] });
    if (next !== HOME && random.chance(0.5)) clients.shift();
    counts.regrants++;
    for (const { owners } of world.calls) owners.push(next?.name);
    await world.reload(server, { clients });
  }
  function restart() {
    const stopped = everyone.filter(({ closed }) => closed);
    const machine = random.pick([...stopped, ...stopped, home, home, standby, random.pick(everyone)]);
    if (machine.closed) return world.start(machine.name, machine.options);
    counts.drains++;
    world.close(machine, random.pick([0, 200, 30_000]));
  }
  function block() {
    const remote = random.pick(["a:1", "a:2", "a:3"]);
    if (roads.blocked.delete(remote)) return;
    roads.blocked.set(remote, random.pick(["refused", "silent"]));
    for (const link of roads.live) if (link.remote === remote) roads.cut(link);
  }
  const call = () => made(random.pick([ways[0], ...ways])());
  const trespass = () => made(other.call(HOST, 1001, 100));
  const move = () => home.role.running && world.reload(home, { chunkSize: random.pick([512, 2048]) });
  const trouble = [() => cutOne(world), () => cutOne(world), block, restart, restart, regrant, move];
  const actions = [
    call,
    call,
    call,
    call,
    trespass,
    () => random.pick(trouble)(),
    () => random.pick(trouble)(),
  ];
  await act(world, actions, random.int(10, 40));

  roads.blocked.clear();
  await world.finishCalls();
  for (const call of world.calls) {
    const { answeredBy, meant, targetPort, owners } = call;
    counts[isWhole(call) ? "whole" : "failed"]++;
    counts.turnedAway += Number(call.refused === "away");
    if (answeredBy === undefined) continue;
    assert(meant, "a key reached a service that it has no grant for");
    assert(
      owners.includes(answeredBy === other ? "other" : "home"),
      "a name reached a key that does not have it",
    );
    // While the exact name has no holder, its key's wildcard takes its visitors.
    assert(targetPort === meant || (meant === 71 && targetPort === 72), "a name led to another's target");
    counts.byStandby += Number(answeredBy === standby);
    counts.byOther += Number(answeredBy === other);
  }

  for (const machine of everyone.filter(({ role }) => !role.running)) {
    await world.until(() => machine.closed, "the end of a drain");
    await world.start(machine.name, machine.options);
  }
  await world.reload(server, SERVER);
  // By then, sessions whose other end has gone have expired.
  await world.run(70_000);
  assert(allOpen(server), "a name has not come back");
  const probes = waysIn(machines, 100).map((way) => way());
  await world.finishCalls();
  for (const probe of probes)
    assert(gaveUp(probe) || (isWhole(probe) && probe.targetPort === probe.meant), "a name has not recovered");

  const since = clock.now();
  for (const machine of [home, standby]) world.close(machine, 30_000);
  await world.until(() => home.closed && standby.closed, "the end of the drain");
  assert(clock.now() - since < 10_000, "a drain with no connection waited for a name");
  await world.end();
  return counts;
}
