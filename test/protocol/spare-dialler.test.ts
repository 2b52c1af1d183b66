import { describe, expect, test } from "vitest";
import { Verdict } from "../../src/protocol/handshake/greeting.js";
import { bytesOf } from "../helpers/random.js";
import { SimulatedClock } from "../helpers/simulation/clock.js";
import { clientEnd, collect, context, echo, FORWARD, serverEnd } from "../helpers/simulation/ends.js";
import { connection, hangUp } from "../helpers/simulation/network.js";
import { lyingServer } from "../helpers/simulation/rogue.js";
import { download, silence, timeUntil, upload } from "../helpers/simulation/traffic.js";

// All times here are simulated, so they are exact.

/** A session across a path on which a dial takes one round trip. `route(link)` says where the next dials lead. */
function session({ roundTrip = 50, rate = 500, ...limits } = {}) {
  const clock = new SimulatedClock();
  const end = serverEnd(context(clock, limits), echo);
  const ends = { ...end, clock, links: [], outcomes: [], events: [], dials: [], failures: [] };
  ends.route = ends.home = (link) => end.handshake.admit(link.server);
  const dial = (kind) => (done) => {
    ends.dials.push([kind, clock.now()]);
    return clock.after(roundTrip, () => {
      const link = connection(clock);
      for (const pipe of [link.up, link.down])
        Object.assign(pipe, { rate, latency: roundTrip / 2, split: () => 1448 });
      ends.links.push(link);
      done(ends.route(link) ?? link.client);
    }).cancel;
  };
  const reconnector = clientEnd(context(clock, limits), undefined, {
    dialler: { dial: dial("main"), dialLane: dial("spare"), onAccepted: () => {} },
    onSpare: (outcome) => ends.outcomes.push(outcome),
    onAttemptFailed: (cause) => ends.failures.push(cause),
  });
  clock.run(10_000, () => reconnector.mux !== undefined);
  reconnector.mux.session.observe({
    onDetach: () => ends.events.push("down"),
    onEnd: (ending) => ends.events.push(ending),
  });
  return Object.assign(ends, { reconnector, client: reconnector.mux, server: end.table.sessions[0] });
}

/** Sends 100 kB to be echoed, and holds up the way back for `ms`, with part of the echo in it. */
function stalledEcho(ends, ms) {
  const sent = bytesOf("spare", 100_000);
  const stream = ends.client.open(FORWARD);
  const got = collect(stream);
  stream.write(sent);
  stream.end();
  ends.clock.run(80);
  ends.links[0].down.busyUntil = ends.clock.now() + ms;
  return function isWhole() {
    ends.clock.run(60_000, () => got.ending);
    return got.ending === "end" && got.bytes().equals(sent);
  };
}

const untilGreeted = (ends) => timeUntil(ends.clock, () => ends.links[1]?.up.sent > 1400);
const kinds = ({ dials }) => dials.map(([kind]) => kind);
const elsewhere = (ends) => (link) => serverEnd(context(ends.clock)).handshake.admit(link.server);

describe("at 50 ms, a link that goes silent pauses its streams for under 1.5 s", () => {
  const moments = [0, 130, 260, 390, 499];

  test.each([
    ["a download", download],
    ["an upload", upload],
  ])("%s", (_name, transfer) => {
    for (const moment of moments) {
      const ends = session();
      const progress = transfer(ends);
      ends.clock.run(1000 + moment);
      silence(ends.links[0]);
      ends.clock.run(200);
      const before = progress.total;
      expect(200 + timeUntil(ends.clock, () => progress.total > before)).toBeLessThan(1400);
      expect([ends.outcomes, ends.events, ends.refusals]).toEqual([["replaced"], ["down"], []]);
    }
  });

  test("a download that has stalled before", () => {
    const ends = session({ rate: 100 });
    const progress = download(ends);
    ends.clock.run(1000);
    ends.links[0].down.busyUntil += 950;
    ends.clock.run(5000);
    silence(ends.links.at(-1));
    ends.clock.run(ends.links[0].down.busyUntil - ends.clock.now() + 30);
    const before = progress.total;
    expect(timeUntil(ends.clock, () => progress.total > before)).toBeLessThan(1400);
  });

  test("a key pressed on a link that died while it was idle", () => {
    for (const moment of moments) {
      const ends = session();
      ends.clock.run(8000 + moment);
      silence(ends.links[0]);
      const stream = ends.client.open(FORWARD);
      const got = collect(stream);
      stream.write(Buffer.from("k"));
      expect(timeUntil(ends.clock, () => got.pieces.length > 0)).toBeLessThan(1400);
    }
  });
});

test("an old link that speaks first stays, and the server counts no refusal for the spare, however far it had come", () => {
  const sent = new Set();
  for (let late = 1000; late < 1300; late += 20) {
    const ends = session();
    expect(stalledEcho(ends, late)()).toBe(true);
    ends.clock.run(20_000);
    if (ends.outcomes[0] !== "unused") continue;
    sent.add(ends.links[1]?.up.sent);
    expect([ends.events, ends.refusals, ends.handshake.unfinished, ends.failures]).toEqual([[], [], 0, []]);
  }
  expect(sent).toEqual(new Set([undefined, 1400]));
});

test("false alarms come less and less often", () => {
  const ends = session({ roundTrip: 100 });
  ends.route = silence;
  const stream = ends.client.open(FORWARD);
  collect(stream);
  for (let round = 0; round < 60; round++) {
    if (round % 3 === 0) ends.links[0].down.busyUntil = ends.clock.now() + 1400;
    stream.write(Buffer.of(round));
    ends.clock.run(round % 3 === 0 ? 2200 : 900);
  }
  expect([new Set(ends.outcomes), ends.events]).toEqual([new Set(["unused"]), []]);
  const gaps = ends.dials.slice(2).map(([, at], index) => at - ends.dials[index + 1][1]);
  expect(gaps.length).toBeGreaterThanOrEqual(3);
  for (const [index, gap] of gaps.entries()) expect(gap).toBeGreaterThan(2000 * 2 ** index);
});

describe("once the spare has greeted", () => {
  /** The old link's bytes arrive just behind the spare's greeting. */
  function racing(route) {
    const probe = session();
    stalledEcho(probe, 4000);
    const greetsAfter = untilGreeted(probe);
    const ends = session();
    ends.route = route(ends);
    const isWhole = stalledEcho(ends, greetsAfter - 15);
    untilGreeted(ends);
    const { received } = ends.client.session;
    const arrived = ends.client.context.meter.wireReceived;
    ends.route = ends.home;
    ends.clock.run(40);
    expect(ends.client.context.meter.wireReceived).toBeGreaterThan(arrived + 2065);
    expect(ends.client.session.received).toBe(received);
    return { ends, isWhole, received };
  }

  test("the old link is not read, so no byte arrives twice", () => {
    const { ends, isWhole } = racing(({ home }) => home);
    expect([isWhole(), ends.outcomes, kinds(ends)]).toEqual([true, ["replaced"], ["main", "spare"]]);
  });

  test("another server's 'unknown session' only sends the session back to the old link", () => {
    const { ends, isWhole } = racing(elsewhere);
    expect([isWhole(), ends.outcomes, ends.events, kinds(ends)]).toEqual([
      true,
      ["misrouted"],
      [],
      ["main", "spare"],
    ]);
  });

  test.each([
    ["a wrong proof", () => (link) => lyingServer(link.server)],
    [
      "another refusal",
      () => (link) => lyingServer(link.server, { greet: () => ({ kind: Verdict.tooManySessions }) }),
    ],
    [
      "an answer that is lost",
      ({ home }) =>
        (link) => {
          home(link);
          const fault = () => {
            link.down.dead = true;
            return Buffer.alloc(0);
          };
          Object.assign(link.down, { faultAt: 1400, fault });
        },
    ],
  ])("after %s, the old link's bytes are never used", (_name, route) => {
    const { ends, isWhole, received } = racing(route);
    timeUntil(ends.clock, () => ends.links.length === 3);
    expect([ends.links[0].client.closed, ends.client.session.received]).toEqual([true, received]);
    expect([isWhole(), ends.outcomes, ends.events, kinds(ends)]).toEqual([
      true,
      ["failed"],
      ["down"],
      ["main", "spare", "main"],
    ]);
  });

  test.each([
    ["its own server", ({ home }) => home, ["main", "spare"]],
    ["another server", elsewhere, ["main", "spare", "main"]],
  ])(
    "at %s, the loss of the old link starts no second attempt, and does not end the session",
    (_name, route, dials) => {
      const { ends, isWhole } = racing(route);
      hangUp(ends.links[0].client);
      expect([isWhole(), ends.events, kinds(ends)]).toEqual([true, ["down"], dials]);
    },
  );

  test("a session that ends as its old link is dropped is not attached again", () => {
    const ends = session();
    const { session: own } = ends.client;
    own.observe({ onDetach: () => own.end("closed") });
    silence(ends.links[0]);
    ends.client.open(FORWARD);
    ends.clock.run(3000);
    expect([ends.outcomes, own.state, ends.links[1].client.closed]).toEqual([["replaced"], "ended", true]);
  });
});

test("a spare that cannot be dialled leaves the old link alone, and is tried again", () => {
  const ends = session();
  ends.route = () => new Error("unreachable");
  expect([stalledEcho(ends, 4000)(), ends.outcomes, ends.events]).toEqual([true, ["failed", "failed"], []]);
});

test("a spare that is stuck too gives way to a fresh dial when the old link is dropped, after about 5 s", () => {
  const ends = session();
  ends.route = silence;
  stalledEcho(ends, 60_000);
  expect(timeUntil(ends.clock, () => ends.dials.length === 3)).toBeCloseTo(5200, -3.1);
  expect([ends.links[1].client.closed, ends.outcomes, kinds(ends)]).toEqual([
    true,
    ["failed"],
    ["main", "spare", "main"],
  ]);
});

test("spares that reach another server do not keep a dead link alive", () => {
  const ends = session();
  ends.route = elsewhere(ends);
  stalledEcho(ends, 60_000);
  expect(timeUntil(ends.clock, () => ends.links[0].client.closed)).toBeCloseTo(5200, -3.1);
  expect(ends.outcomes).toEqual(["misrouted", "misrouted"]);
});

test("a session that ends closes its spare, and leaves no timer", () => {
  const ends = session();
  ends.route = silence;
  stalledEcho(ends, 3000);
  timeUntil(ends.clock, () => ends.links.length === 2);
  for (const { session } of [ends.client, ends.server]) session.end("closed");
  expect(ends.links[1].client.closed).toBe(true);
  ends.clock.run(4000);
  expect([ends.clock.pending, ends.outcomes]).toEqual([0, []]);
});

test.each([
  ["with resume off", { resumeTimeout: 0 }, true],
  ["under cover traffic", { coverRate: 100 }, true],
  ["to a server that will take no resume", {}, false],
])("no spare is dialled %s", (_name, limits, peerResumes) => {
  const ends = session(limits);
  ends.client.session.peerResumes = peerResumes;
  expect([stalledEcho(ends, 3000)(), kinds(ends)]).toEqual([true, ["main"]]);
});

test.each([
  [4, 50],
  [16, 600],
  [250, 1200],
])("a sound path of %i kB/s and %i ms raises no alarm, whichever way it is filled", (rate, roundTrip) => {
  for (const transfer of [download, upload]) {
    const ends = session({ rate, roundTrip });
    const progress = transfer(ends);
    ends.clock.run(30_000);
    expect([progress.total > 0, kinds(ends)]).toEqual([true, ["main"]]);
  }
});

test("a trickle that the server acknowledges late raises no alarm", () => {
  const ends = session();
  ends.server.onStream = collect;
  const stream = ends.client.open(FORWARD);
  for (let count = 0; count < 100; count++) {
    stream.write(Buffer.of(count));
    ends.clock.run(150);
  }
  expect(kinds(ends)).toEqual(["main"]);
});
