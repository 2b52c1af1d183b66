import { describe, expect, test } from "vitest";
import { Budget } from "../../src/protocol/memory/budget.js";
import { overTcp } from "../helpers/simulation/tcp.js";
import { download, echoes, median, rateOf, timeToFetch } from "../helpers/simulation/traffic.js";

// Over a model of TCP. All times are simulated, and rates are in bytes a millisecond.

describe("at 50 Mbit/s and 100 ms", () => {
  const PATH = { megabits: 50, roundTrip: 100 };

  test("a first megabyte takes TCP's own slow start, and later ones two round trips more than their bytes", () => {
    const ends = overTcp(PATH);
    const [first, ...later] = [1, 2, 3, 4].map(() => timeToFetch(ends, 1e6));
    expect(first).toBeLessThan(800);
    expect(Math.max(...later)).toBeLessThan(200 + 175);
  });

  test("a download does not slow down as its lane warms up and takes over", () => {
    const ends = overTcp(PATH);
    const progress = download(ends);
    const rates = [900, 0, 0].map((settle) => rateOf(ends.clock, progress, settle, 500));
    expect(Math.min(...rates)).toBeGreaterThan(0.75 * 6250);
    expect([ends.server.session.lanes, ends.server.session.sender.main.path.bulkOnMain]).toEqual([1, 0]);
  });

  test.each([
    ["never read are promised nothing", 0, 0],
    ["stop reading soon are promised eight round trips' worth in all", 25_000, 8],
  ])("streams that %s", (_name, stallAt, roundTrips) => {
    const budget = new Budget(1 << 29);
    const ends = overTcp({ ...PATH, client: { budget } });
    timeToFetch(ends, 2e6);
    for (let count = 0; count < 10; count++) {
      ends.clock.run(400);
      download(ends).stallAt = stallAt;
    }
    ends.clock.run(400);
    expect(budget.promised).toBeLessThanOrEqual(roundTrips * ends.client.perRoundTrip);
  });

  test("one download leaves room in a small budget", () => {
    const budget = new Budget(1 << 20);
    const ends = overTcp({ ...PATH, server: { budget } });
    const progress = download(ends);
    const held = Array.from({ length: 300 }, () => ends.clock.run(5) ?? budget.held);
    expect(Math.max(...held)).toBeLessThan(0.75 * budget.limit);
    expect(progress.total).toBeGreaterThan(2e6);
  });
});

test.each([
  ["2 Mbit/s and 50 ms", { megabits: 2 }, 180, 126],
  ["20 Mbit/s and 200 ms", { roundTrip: 200 }, 1100, 280],
  ["20 Mbit/s and 50 ms", {}, 1800, 73],
])(
  "under loss at %s, a download nearly fills the path, and an echo beside it stays quick",
  (_name, path, rate, echo) => {
    const ends = overTcp({ ...path, loss: 0.01, seed: 2 });
    const times = echoes(ends);
    const progress = download(ends);
    const settle = Math.max(2500, 30 * (path.roundTrip ?? 0));
    ends.clock.after(settle, () => times.splice(0));
    expect(rateOf(ends.clock, progress, settle, 3000)).toBeGreaterThan(rate);
    expect(median(times)).toBeLessThan(echo);
  },
);

test.each([240, 402])(
  "a first lane that loss keeps cold does not stop others from being added (seed %i)",
  (seed) => {
    const ends = overTcp({ loss: 0.01, seed });
    echoes(ends);
    ends.clock.run(1000);
    expect(rateOf(ends.clock, download(ends), 6000, 2000)).toBeGreaterThan(1800);
  },
);

test.each([
  [0.5, 100, 400],
  [2, 50, 126],
])("a clean path of %f Mbit/s and %i ms keeps one lane and a short queue", (megabits, roundTrip, echo) => {
  const ends = overTcp({ megabits, roundTrip });
  const times = echoes(ends);
  download(ends);
  ends.clock.run(15_000);
  expect(ends.server.session.lanes).toBe(1);
  expect(median(times)).toBeLessThan(echo);
});
