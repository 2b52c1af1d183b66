import { expect, test } from "vitest";
import { Liveness } from "../../../src/protocol/session/liveness.js";
import { SimulatedClock } from "../../helpers/simulation/clock.js";

/** A client's liveness on a link of 50 ms. `events` has what it did, and when. */
function watching(options = {}) {
  const clock = new SimulatedClock();
  const events = [];
  const note = (what) => void events.push(`${what} at ${clock.now()}`);
  const liveness = new Liveness({
    clock,
    heartbeat: 15_000,
    impatient: true,
    awaitsAnswer: () => false,
    answerTime: () => 100,
    roundTrip: () => 50,
    ping: () => note("ping"),
    onTick: () => {},
    onProven: () => note("proven"),
    onOverdue: (overdue) => note(overdue ? "overdue" : "heard"),
    onSilent: () => note("silent"),
    ...options,
  });
  return { clock, liveness, events };
}

test.each([
  [50, ["ping at 620", "overdue at 1120"]],
  [200, ["ping at 920", "overdue at 1720"]],
  [600, ["ping at 1120", "overdue at 3520"]],
])(
  "liveness at %i ms: records that stop are followed by one ping, which is overdue once",
  (roundTrip, expected) => {
    const { clock, liveness, events } = watching({ roundTrip: () => roundTrip });
    clock.run(120);
    liveness.heard("records", 120);
    clock.run(4000);
    for (const _read of [1, 2]) liveness.heard("bytes", 4120);
    expect(events).toEqual([...expected, "heard at 4120"]);
  },
);

test("liveness asks nothing of an idle link before its heartbeat, and a server's finds nothing overdue", () => {
  const [client, server] = [watching(), watching({ impatient: false, awaitsAnswer: () => true })];
  for (const { clock } of [client, server]) clock.run(20_000);
  expect([client.events, server.events]).toEqual([["ping at 15000", "overdue at 15500"], ["ping at 15000"]]);
});

test("liveness counts part of a chunk for a minute and a heartbeat, and a whole one however late", () => {
  const { liveness } = watching();
  const after = (what, now) => liveness.heard(what, now) ?? liveness.heardAt;
  expect([after("bytes", 75_000), after("bytes", 75_001), after("chunk", 75_002)]).toEqual([
    75_000, 75_000, 75_002,
  ]);
});

test("after a sleep, liveness is proven only by the pong of a later ping, with no further sleep", () => {
  const { clock, liveness, events } = watching();
  liveness.onPong(0);
  clock.slept += 60_000;
  clock.run(550);
  liveness.onPong(499);
  clock.slept += 60_000;
  liveness.onPong(500);
  liveness.heard("chunk", 550);
  clock.run(500);
  expect(liveness.inDoubt).toBe(true);
  liveness.onPong(1000);
  expect([liveness.inDoubt, events]).toEqual([false, ["ping at 500", "ping at 1000", "proven at 1050"]]);
});

test("after a sleep, liveness gives a silent link 1.5 s more than an answer takes", () => {
  const { clock, events } = watching();
  clock.slept += 60_000;
  clock.run(10_000);
  expect(events).toEqual(["ping at 500", "overdue at 1000", "silent at 2500"]);
});
