import assert from "node:assert";
import { Backoff } from "../../../src/protocol/backoff.js";
import { RateLimit } from "../../../src/protocol/congestion/rate-limit.js";
import { Budget } from "../../../src/protocol/memory/budget.js";
import { RecordType } from "../../../src/protocol/session/records.js";
import { seeded } from "../random.js";
import { planApplication, runApplication } from "./application.js";
import { SimulatedClock } from "./clock.js";
import { clientEnd, context, serverEnd } from "./ends.js";
import { checkBudget, checkInvariants, checkPair } from "./invariants.js";
import { connection, hangUp } from "./network.js";

const HOUR = 3_600_000;

/** One whole run, decided by its seed. It throws if an invariant breaks, and returns counts of what happened. */
export function simulate(seed) {
  const random = seeded(seed);
  const clock = new SimulatedClock();
  const counts = {
    streams: 0,
    whole: 0,
    resumes: 0,
    races: 0,
    restarts: 0,
    cut: 0,
    flip: 0,
    stall: 0,
    silence: 0,
    joins: 0,
    strayJoins: 0,
    replaced: 0,
    unused: 0,
    misrouted: 0,
    failed: 0,
    sparesBesideLanes: 0,
    sparesInDrains: 0,
    reordered: 0,
    resent: 0,
  };
  const chunkSize = random.pick([512, 512, 1024, 2048, 16_384]);
  const lanes = random.pick([0, 0, 0, 1, 3, 8]);
  const scale = random.pick(
    lanes > 0 ? [20_000, 60_000, 200_000] : [2000, 2000, 20_000, 20_000, 20_000, 200_000],
  );
  const coverRate = scale < 100_000 && chunkSize < 4096 && random.chance(0.04) ? 20 : 0;
  // In most runs nothing excuses a failure, so every stream that no application resets must arrive whole.
  const forgiving = random.chance(0.7);
  const [near, far] = [0, 1].map(() =>
    context(clock, {
      coverRate,
      lanes,
      rates: random.chance(0.1)
        ? { send: new RateLimit(clock, 50_000), receive: new RateLimit(clock, 80_000) }
        : undefined,
      budget: new Budget(random.pick([40_000, 1 << 20, 1 << 29])),
      heartbeat: random.pick([1000, 15_000]),
      initialCredit: Math.max(random.pick([1, 700, 4096, 65_536]), lanes > 0 ? 10_000 : scale >> 5),
      maxStreams: random.pick([2, 100, 100]),
      resumeTimeout: forgiving ? HOUR : random.pick([0, 3000, HOUR, HOUR]),
    }),
  );
  const streams = [];
  const sessions = [];
  const connections = [];
  const unclosed = new Map([near, far].map((side) => [side.budget, []]));
  const noticed = new Set();
  let faultsLeft = random.int(0, 6 + lanes);
  let stopped = false;

  function run(mux, stream, own, peer) {
    const list = unclosed.get(mux.context.budget);
    list.push(stream);
    stream.whenClosed(() => list.splice(list.indexOf(stream), 1));
    runApplication(clock, random, stream, own, peer);
  }

  function checkEverything() {
    for (const mux of sessions) {
      checkInvariants(mux);
      if (mux.session.sender.buffer.requeued.length > 0) noticed.add("resent");
      for (const other of sessions) {
        if (other !== mux && other.session.terms.id.equals(mux.session.terms.id)) checkPair(mux, other);
      }
    }
    for (const [budget, list] of unclosed) {
      checkBudget(
        budget,
        sessions.filter((mux) => mux.context.budget === budget),
        list,
      );
      if (list.some((stream) => stream.inbound.pinned > 0)) noticed.add("reordered");
    }
  }

  function onSession(mux) {
    sessions.push(mux);
    mux.onStream = (stream, { name }) => {
      const { opener, acceptor } = streams[name];
      assert(!acceptor.started, "a stream was opened twice");
      run(mux, stream, acceptor, opener);
    };
    mux.session.observe({
      onAttach: (resumed) => (counts.resumes += Number(resumed)),
      onEnd(ending) {
        // Thrown in an event of its own, where the session cannot catch it.
        if (ending instanceof Error) clock.defer(() => assert.fail(ending));
      },
    });
  }

  function plantFault(link) {
    const pipe = random.pick([link.up, link.down]);
    const kind = random.pick(["cut", "cut", "flip", "stall", "silence"]);
    pipe.faultAt = random.int(0, random.pick([1500 + chunkSize, 8 * chunkSize, 4 * chunkSize + scale]));
    pipe.fault = (bytes, offset) => {
      counts[kind]++;
      if (kind === "flip") bytes[offset] ^= 1 << random.int(0, 7);
      if (kind === "stall") pipe.busyUntil = clock.now() + random.pick([500, 1100, 1400, 2000, 7000, 12_000]);
      if (kind === "flip" || kind === "stall") return bytes;

      link.up.dead = link.down.dead = true;
      // What is under way may be slow, and each side may learn of a cut late or never: so old links race new ones.
      pipe.latency += random.pick([0, 0, 40, 1500]);
      for (const end of kind === "cut" ? [link.client, link.server] : []) {
        if (random.chance(0.8)) clock.after(random.pick([0, 0, 30, 2000]), () => hangUp(end));
      }
      return bytes.subarray(0, random.chance(0.8) ? offset : undefined);
    };
  }

  function connect(handshake = server.handshake) {
    const link = connection(clock);
    counts.races += Number(connections.some((older) => !older.server.closed));
    connections.push(link);
    for (const pipe of [link.up, link.down]) {
      const longest = random.pick([3000, 100_000]);
      pipe.latency = random.pick([0.1, 5, 120]);
      pipe.split = () => random.int(1, random.chance(0.2) ? 7 : longest);
      pipe.blocks = () => random.chance(0.3);
    }
    if (faultsLeft-- > 0) plantFault(link);
    handshake.admit(link.server);
    return link.client;
  }

  /** A balancer sends some joins and spares to a server that has never heard of the session. */
  function join() {
    const stray = random.chance(0.25);
    counts[stray ? "strayJoins" : "joins"]++;
    return connect(stray ? elsewhere.handshake : server.handshake);
  }

  /** A short run gives the planner little to go on, so this plays a server that asks for lanes. */
  function askForLanes(count) {
    client.mux?.session.laneSet.onRecord(RecordType.wantLanes, Buffer.of(count));
  }

  const dialWith = (make) => (done) => clock.after(random.pick([1, 1, 400]), () => done(make())).cancel;
  const backoff = new Backoff(random.next);
  function startClient() {
    if (stopped) return;
    client = clientEnd(near, connect, {
      chunkSize,
      backoff,
      dialler: { dial: dialWith(connect), dialLane: dialWith(join), onAccepted: () => {} },
      onSpare(outcome) {
        counts[outcome]++;
        const { session, draining } = client.mux;
        counts.sparesBesideLanes += Number(session.laneSet.wanted > 0);
        counts.sparesInDrains += Number(draining);
      },
      onSession(mux) {
        onSession(mux);
        mux.session.observe({
          onAttach: () => clock.after(random.pick([0, 0, 300]), () => askForLanes(lanes)),
          // What races with a spare: new joins, and a drain from either side.
          onOverdue(overdue) {
            const rival = () =>
              forgiving ? askForLanes(lanes) : random.pick([mux, random.pick(sessions)]).drain();
            if (overdue) clock.after(random.pick([0, 0, 10, 250]), rival);
          },
        });
        mux.session.observe({ onEnd: () => client.mux === mux && startClient() });
      },
    });
  }

  /** A process dies with no last word. */
  function restart(side) {
    counts.restarts++;
    for (const link of connections) hangUp(link[side]);
    for (const { session } of sessions.filter((mux) => mux.session.terms.side === side))
      session.end("closed");
    if (side === "server") server = serverEnd(far, onSession);
  }

  function open(index, fromServer) {
    if (stopped) return;
    const { session } = client.mux ?? {};
    const serving = server.table.sessions.find((mux) => session?.terms.id.equals(mux.session.terms.id));
    const mux = fromServer ? serving : client.mux;
    const stream = mux?.open({ kind: "forward", name: String(index) });
    const { opener, acceptor } = streams[index];
    if (typeof stream === "object") run(mux, stream, opener, acceptor);
    else clock.after(200, () => open(index, fromServer));
  }

  const elsewhere = serverEnd(context(clock, { lanes }));
  let server = serverEnd(far, onSession);
  let client;
  startClient();
  counts.streams = random.int(1, 5);
  for (let index = 0; index < counts.streams; index++) {
    streams.push({ opener: planApplication(random, scale), acceptor: planApplication(random, scale) });
    clock.after(random.pick([0, 0, 400, 2500]), () => open(index, random.chance(0.3)));
  }
  if (!forgiving && random.chance(0.6))
    clock.after(random.int(0, 3000), () => restart(random.pick(["client", "server"])));
  for (let count = lanes > 0 ? random.int(0, 4) : 0; count > 0; count--) {
    const cutAny = () =>
      connections.length > 0 && hangUp(random.pick(connections)[random.pick(["client", "server"])]);
    clock.after(random.int(0, 4000), random.pick([cutAny, cutAny, () => askForLanes(random.int(0, 9))]));
  }
  if (random.chance(forgiving ? 0.4 : 0.9)) {
    // The main link is late by about as long as a spare takes, so that either may win.
    const delay = () => {
      const link = connections.find((each) => each.client === client.mux?.session.link);
      if (link) link.down.busyUntil = clock.now() + random.int(1000, 1400) + 6 * link.down.latency;
    };
    for (const from of [20, 2500]) clock.after(from + random.int(0, 900), delay);
  }
  const drains = !forgiving && random.chance(0.4);
  if (drains) clock.after(random.int(0, 3000), () => sessions.length > 0 && random.pick(sessions).drain());

  const settled = ({ opener, acceptor }) => opener.closed && (acceptor.closed || !acceptor.started);
  clock.run(3 * HOUR, () => checkEverything() ?? streams.every(settled));
  assert(streams.every(settled), "a stream is stuck");
  for (const { opener, acceptor } of streams) {
    const whole = opener.sawEnd && acceptor.sawEnd && !opener.sawReset && !acceptor.sawReset;
    const excused = !forgiving || (opener.resetAfter ?? acceptor.resetAfter) !== undefined;
    assert(whole || excused, "a stream failed with no cause");
    counts.whole += Number(whole);
  }

  for (const name of noticed) counts[name]++;
  stopped = true;
  client.stop();
  server.handshake.close();
  elsewhere.handshake.close();
  for (const { session } of sessions) session.end("closed");
  clock.run(HOUR);
  assert.equal(clock.pending, 0, "a timer is left");
  for (const { budget } of [near, far])
    assert.deepEqual([budget.held, budget.promised], [0, 0], "memory is left");
  return counts;
}
