import { describe, expect, test } from "vitest";
import { Backoff } from "../../src/protocol/backoff.js";
import { Budget } from "../../src/protocol/memory/budget.js";
import { collect, FORWARD, linkedEnds } from "../helpers/simulation/ends.js";
import { download, rateOf, silence, timeUntil } from "../helpers/simulation/traffic.js";

// All times here are simulated, so they are exact.

describe("a silent link, where no spare can be dialled,", () => {
  const stuck = (options = {}) => linkedEnds({ ...options, dialLane: () => () => {} });

  test("is dropped by each side after three of its own heartbeats", () => {
    const { clock, links } = stuck({ client: { heartbeat: 20_000 }, server: { heartbeat: 2000 } });
    silence(links[0]);
    expect(timeUntil(clock, () => links[0].server.closed)).toBeCloseTo(6000, -3);
    expect(timeUntil(clock, () => links[0].client.closed)).toBeCloseTo(54_000, -3.1);
  });

  test("is dropped by the client after about 5 s while data waits, and the data then arrives", () => {
    const { clock, links, client, server } = stuck();
    clock.run(8000);
    silence(links[0]);
    client.open(FORWARD).write(Buffer.from("still there?"));
    let got;
    server.onStream = (stream) => (got = collect(stream));
    expect(timeUntil(clock, () => got?.pieces.length)).toBeCloseTo(5000, -3.1);
    expect(String(got.bytes())).toBe("still there?");
  });

  test("is not kept alive for ever by a trickle of bytes that make no chunk", () => {
    const { clock, links } = stuck();
    silence(links[0]);
    for (let second = 1; second < 2000; second++)
      clock.after(second * 1000, () => links[0].client.receive(Buffer.of(0)));
    expect(timeUntil(clock, () => links[0].client.closed)).toBeCloseTo(120_000, -3.5);
  });

  test("is noticed within 7 s by a client that only receives", () => {
    const ends = stuck({ shape: ({ down }) => (down.rate = 1000) });
    download(ends);
    ends.clock.run(1000);
    silence(ends.links[0]);
    expect(timeUntil(ends.clock, () => ends.links.length === 2)).toBeLessThan(7000);
  });
});

test("an idle stream outlasts a day on one link, with sides whose heartbeats differ", () => {
  const { clock, links, client, server } = linkedEnds({
    client: { heartbeat: 300_000 },
    server: { heartbeat: 20_000 },
  });
  server.onStream = collect;
  const got = collect(client.open(FORWARD));
  clock.run(86_400_000);
  expect([links.length, got.ending]).toEqual([1, undefined]);
});

test.each([
  [60_000, 60_000, 60_000],
  [60_000, 7000, 7000],
  [0, 60_000, 0],
])("with resume timeouts of %i and %i ms, streams are reset after %i", (near, far, expected) => {
  let down = false;
  const shape = (link) => down && silence(link);
  const { clock, links, client, server } = linkedEnds({
    client: { resumeTimeout: near },
    server: { resumeTimeout: far },
    shape,
  });
  const ends = [collect(client.open(FORWARD))];
  server.onStream = (stream) => ends.push(collect(stream));
  clock.run(1000);
  down = true;
  links[0].client.close(new Error("cut"));
  expect(timeUntil(clock, () => ends.every(({ ending }) => ending))).toBeCloseTo(expected, -1);
  expect(ends.map(({ ending }) => ending)).toEqual(["session_lost", "session_lost"]);
});

test("the first redial is immediate, and later ones back off with jitter up to 5 s", () => {
  const delays = (jitter) => {
    const backoff = new Backoff(() => jitter);
    backoff.onLinkEnded(1000);
    return Array.from({ length: 9 }, () => [backoff.delay, backoff.fail()][0]);
  };
  expect(delays(1)).toEqual([0, 100, 200, 400, 800, 1600, 3200, 5000, 5000]);
  expect(delays(0)).toEqual([0, 50, 100, 200, 400, 800, 1600, 2500, 2500]);
});

describe("what is in flight follows the link", () => {
  const shaped = (rate, roundTrip, options = {}) =>
    linkedEnds({
      ...options,
      shape: ({ up, down }) =>
        [up, down].map((pipe) =>
          Object.assign(pipe, { rate, latency: roundTrip / 2, split: () => Math.max(1448, rate) }),
        ),
    });

  test("credit and the window grow to fill a long link", () => {
    const ends = shaped(20_000, 100, { chunkSize: 16_384 });
    expect(rateOf(ends.clock, download(ends), 2500, 1000)).toBeGreaterThan(0.95 * 20_000);
  });

  test("on a thin link, a new stream does not wait behind a download", () => {
    const ends = shaped(2500, 2);
    expect(rateOf(ends.clock, download(ends), 2000, 12_000)).toBeGreaterThan(0.95 * 2500);
    const got = collect(ends.client.open(FORWARD));
    expect(timeUntil(ends.clock, () => got.ending)).toBeLessThan(40);
  });

  test.each([
    [2500, 100],
    [100, 600],
  ])(
    "a link of %i kB/s and %i ms whose rate drops tenfold neither stalls nor is taken for dead",
    (rate, roundTrip) => {
      const ends = shaped(rate, roundTrip);
      const progress = download(ends);
      ends.clock.run(5000);
      ends.links[0].down.rate /= 10;
      expect(rateOf(ends.clock, progress, 0, 60_000)).toBeGreaterThan(0.085 * rate);
      expect(ends.links.length).toBe(1);
    },
  );

  test("beside many paused downloads, a new one still fills a long link", () => {
    const ends = shaped(10_000, 50, { chunkSize: 16_384, client: { budget: new Budget(32 << 20) } });
    for (let count = 0; count < 30; count++) {
      download(ends).stallAt = 600_000;
      ends.clock.run(400);
    }
    expect(rateOf(ends.clock, download(ends), 1500, 500)).toBeGreaterThan(0.9 * 10_000);
  });

  test("a stream that goes idle hands its grown credit back", () => {
    const budget = new Budget(1 << 29);
    const ends = shaped(5000, 100, { client: { budget } });
    const progress = download(ends);
    ends.clock.run(2000);
    expect(budget.promised).toBeGreaterThan(500_000);
    progress.paused = true;
    ends.clock.run(20_000);
    expect(budget.promised).toBe(0);
  });

  test.each([
    [100, 1000, 100],
    [100, 30, 30],
  ])(
    "asked for %i chunks a second under a cap of %i, each side sends %i, idle or busy",
    (asked, cap, rate) => {
      const ends = shaped(100_000, 20, { client: { coverRate: asked }, server: { coverRate: cap } });
      const { up, down } = ends.links[0];
      const chunksInTenSeconds = () => {
        const before = [up.sent, down.sent];
        ends.clock.run(10_000);
        return [up.sent - before[0], down.sent - before[1]].map((bytes) => bytes / 2065);
      };
      ends.clock.run(1005);
      expect(chunksInTenSeconds()).toEqual([rate * 10, rate * 10]);
      const progress = download(ends);
      expect(chunksInTenSeconds()).toEqual([rate * 10, rate * 10]);
      expect(progress.total).toBeGreaterThan(rate * 10 * 1900);
    },
  );
});
