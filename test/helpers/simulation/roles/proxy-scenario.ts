import assert from "node:assert";
import { BIND, CONNECT, concat, httpConnect, NO_PASSWORD, socks4Request, socksRequest } from "../../proxy.js";
import { act, cutOne, gaveUp, isWhole } from "./scenarios.js";
import { World } from "./world.js";

// Whole runs with a proxy port and BIND, each decided by its seed.

const [HOST, PEER, IMPOSTOR] = ["127.0.0.1", "127.0.0.2", "127.0.0.3"];
const PROXY_PORT = 1080;
const SERVER = {
  listen: 1,
  key: Buffer.alloc(32, 1),
  allow: [`${HOST}:10000-19999`, `${PEER}:*`],
  allowBind: true,
};
const SOCKS_REPLY_BYTES = 10;

/** For each protocol: a request, and whether all that came back says that it has succeeded. */
const PROTOCOLS = [
  [(to) => concat(NO_PASSWORD, socksRequest(CONNECT, to)), (told) => told[3] === 0],
  [socks4Request, (told) => told[1] === 0x5a],
  [({ port }) => concat(httpConnect(`${HOST}:${port}`)), (told) => String(told).startsWith("HTTP/1.1 200 ")],
];

/** Odd seeds meet reloads, drains and lost sessions. In even ones links are only cut, so nothing excuses a failure. */
export async function proxied(seed) {
  const counts = { whole: 0, cuts: 0, resumes: 0, portsMoved: 0 };
  const seen = { bound: 0, denied: 0, impostors: 0, lonely: 0, stalled: 0, withdrawn: 0 };
  const world = new World(seed, counts);
  const { random, clock } = world;
  const rough = seed % 2 === 1;
  const limits = () =>
    rough
      ? {
          resumeTimeout: random.pick(["0", "3s", "60s"]),
          maxStreams: random.pick([4, 100]),
          maxHandshakes: 3,
        }
      : { resumeTimeout: "30m", connectTimeout: "1h" };
  const server = await world.start("a", { ...SERVER, ...limits() });
  const client = await world.start("ann", { key: SERVER.key, remote: "a:1", socks: PROXY_PORT, ...limits() });

  /** The request arrives in two reads. */
  function ask(request, facts) {
    const socket = client.callProxy(HOST, PROXY_PORT, random.pick([2000, 20_000]));
    const split = random.int(1, request.length - 1);
    socket.push(request.subarray(0, split));
    if (!facts.stalls) clock.after(random.pick([0, 5, 400]), () => socket.push(request.subarray(split)));
    if (rough && random.chance(0.1)) clock.after(random.int(0, 500), () => socket.leave());
    return Object.assign(socket.call, facts);
  }

  function connect() {
    const [request, succeeded] = random.pick(PROTOCOLS);
    const [denied, stalls] = [random.chance(0.15), random.chance(0.15)];
    const chosenPort = (denied ? 20_000 : 10_000) + world.calls.length;
    ask(request({ port: chosenPort }), { chosenPort, succeeded, denied, stalls });
  }

  function bind() {
    const succeeded = (told) =>
      told.length === 2 + 2 * SOCKS_REPLY_BYTES && told[3 + SOCKS_REPLY_BYTES] === 0;
    const facts = { succeeded, binds: true, lonely: random.chance(0.2) };
    const call = ask(concat(NO_PASSWORD, socksRequest(BIND, { host: PEER, port: 0 })), facts);
    call.onTold = () => {
      if (call.told.length !== 2 + SOCKS_REPLY_BYTES || call.told[3] !== 0) return;
      const port = call.told.readUInt16BE(SOCKS_REPLY_BYTES);
      const come = (from) =>
        clock.after(random.pick([0, 20, 3000]), () => server.answerBind(port, from, call));
      seen.impostors++;
      for (const from of call.lonely ? [IMPOSTOR] : [IMPOSTOR, PEER, PEER]) come(from);
    };
  }

  async function changeRules() {
    const allowBind = random.chance(0.5);
    if (random.chance(0.5)) {
      bind();
      await world.run(1000);
    }
    const allow = SERVER.allow.filter(() => random.chance(0.8));
    await world.reload(server, { allow, allowBind });
    seen.withdrawn += Number(!allowBind && server.ports.size > 0);
  }
  world.invariants.push(() => {
    const { allow, allowBind } = server.options;
    for (const [{ failure }, { subject }] of server.role.accounts[0].streams) {
      const [, binds, host, port] = /^(bind )?([\d.]+):(\d+)/.exec(subject.target);
      // A dial that the rules have refused says so a moment later.
      if (!binds && !world.calls[port % 10_000].acceptor.started) continue;
      const allowed = allow.some((rule) => rule.startsWith(host)) && (allowBind || !binds);
      assert(allowed || failure, "a stream has outlived its rule");
    }
  });

  function restart() {
    const machine = random.pick([server, client]);
    if (machine.closed) return world.start(machine.name, machine.options);
    world.close(machine, random.pick([0, 200, 30_000]));
  }
  const togglePort = () =>
    client.role.running && world.reload(client, { socks: random.pick([[], PROXY_PORT]) });
  const trouble = rough ? [changeRules, changeRules, restart, togglePort] : [];
  await act(
    world,
    [connect, connect, connect, bind, bind, () => cutOne(world), ...trouble],
    random.int(5, 25),
  );
  await world.finishCalls();

  for (const call of world.calls) {
    const { opener, acceptor, told, succeeded, denied, stalls, binds, lonely } = call;
    const hopeless = denied || stalls || lonely;
    assert(!succeeded(told) || acceptor.started, "a caller was told of a success that its target never saw");
    assert.equal(
      opener.started,
      succeeded(told),
      "a caller's bytes flow without its being told, or the reverse",
    );
    assert(!hopeless || !acceptor.started, "a request that had to fail has reached a target");
    assert(
      !binds || !acceptor.started || call.answeredFrom === PEER,
      "a BIND took a host that it did not name",
    );
    assert(rough || hopeless || isWhole(call) || gaveUp(call), "a connection failed with no cause");
    counts.whole += Number(isWhole(call));
    seen.bound += Number(binds === true && isWhole(call));
    for (const kind of ["denied", "lonely"])
      seen[kind] += Number(call[kind] === true && call.refused === "told");
    seen.stalled += Number(stalls === true);
  }
  await world.end();
  return { whole: counts.whole, cuts: counts.cuts, resumes: counts.resumes, ...seen };
}
