import { describe, expect, test } from "vitest";
import { RateLimit } from "../../../src/protocol/congestion/rate-limit.js";
import { SimulatedClock } from "../../helpers/simulation/clock.js";
import { clientEnd, collect, echo, FORWARD, linkedEnds } from "../../helpers/simulation/ends.js";
import { download, rateOf, timeUntil, upload } from "../../helpers/simulation/traffic.js";

const RATE = 500_000;

function limited(options = {}) {
  const clock = new SimulatedClock();
  const rates = { send: new RateLimit(clock, RATE), receive: new RateLimit(clock, RATE) };
  return { ...linkedEnds({ clock, server: { rates }, ...options }), rates };
}

const sum = (transfers) => transfers.reduce((bytes, { total }) => bytes + total, 0);

describe.each([download, upload])("under a rate limit, %o", (start) => {
  /** Opens them one after the other, since each takes over the far side's next stream. */
  function startAll(ends, count) {
    return Array.from({ length: count }, () => [start(ends), ends.clock.run(2)][0]);
  }

  test("streams of several sessions share it evenly", () => {
    const ends = limited();
    const reconnector = clientEnd(ends.client.context, ends.connect);
    ends.clock.run(100);
    const transfers = [
      ...startAll(ends, 1),
      ...startAll({ ...ends, client: reconnector.mux, server: ends.table.sessions[1] }, 1),
    ];
    ends.clock.run(1000);
    const before = transfers.map(({ total }) => total);
    ends.clock.run(4000);
    const shares = transfers.map(({ total }, index) => (total - before[index]) / 4 / RATE);
    expect(shares).toEqual([expect.closeTo(0.5, 1), expect.closeTo(0.5, 1)]);
    expect(shares[0] + shares[1]).toBeCloseTo(1, 1.7);
  });

  test("many new streams get less than half a second's worth ahead of it", () => {
    const ends = limited();
    ends.clock.run(10_000);
    const transfers = startAll(ends, 50);
    expect(sum(transfers)).toBeLessThan(RATE * (0.1 + 0.5));
    expect(sum(transfers)).toBeGreaterThan(RATE * 0.1);
  });

  test("nothing piles up, a small message passes, and a new rate holds at once", () => {
    const ends = limited();
    const transfers = startAll(ends, 2);
    ends.clock.run(5000);
    expect(ends.server.context.budget.held).toBeLessThan(1_000_000);

    const [from, to] = start === download ? [ends.server, ends.client] : [ends.client, ends.server];
    let got;
    to.onStream = (stream) => (got = collect(stream));
    from.open(FORWARD).write(Buffer.from("hello"));
    expect(timeUntil(ends.clock, () => got?.pieces.length)).toBeLessThan(15);

    const before = sum(transfers);
    ends.rates.send.rate = ends.rates.receive.rate = 4 * RATE;
    ends.clock.run(1000);
    expect((sum(transfers) - before) / RATE).toBeCloseTo(4, 0);
  });
});

test.each([download, upload])("conversations that want the whole rate leave half of it to a %o", (start) => {
  const ends = limited();
  const progress = start(ends);
  ends.clock.run(100);
  echo(ends.server);
  let talked = 0;
  for (let count = 0; count < 8; count++) {
    const stream = ends.client.open(FORWARD);
    const answer = (views) => {
      talked += Buffer.concat(views).length;
      stream.write(Buffer.concat(views));
      return true;
    };
    stream.attach({ deliver: answer, resume: () => {} });
    stream.write(Buffer.alloc(2000));
  }
  ends.clock.run(1000);
  talked = 0;
  expect((rateOf(ends.clock, progress, 0, 4000) * 1000) / RATE).toBeCloseTo(0.5, 1);
  expect(talked / 4 / RATE).toBeCloseTo(0.5, 1);
});

test("a chunk that is worth many seconds does not make a burst", () => {
  const ends = limited({ chunkSize: 65_536 });
  ends.rates.send.rate = 10_000;
  const progress = download(ends);
  ends.clock.run(1000);
  expect(progress.total).toBeLessThan(15_000);
  expect(progress.total).toBeGreaterThan(9000);
});

test("a tick wakes a bounded number of the spenders that wait, and each gets its turn", () => {
  const clock = new SimulatedClock();
  const limit = new RateLimit(clock, 100_000);
  let wakes = 0;
  const spenders = Array.from({ length: 1000 }, () => ({
    total: 0,
    wake() {
      wakes++;
      for (; limit.allowance(this, false) > 0; this.total += 1000) limit.spend(this, false, 1000);
    },
  }));
  for (const spender of spenders) spender.wake();
  clock.run(40_000);
  expect(wakes).toBeLessThanOrEqual(1000 + 4000 * 256);
  expect(spenders.filter(({ total }) => total === 0).length).toBe(0);
});
