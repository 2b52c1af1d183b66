import { describe, expect, test } from "vitest";
import { AckPathDelay } from "../../../src/protocol/congestion/ack-path-delay.js";
import { MAX_WINDOW_BYTES, SendWindow } from "../../../src/protocol/congestion/send-window.js";

const CHUNK = 2048;
const PLENTY = Number.POSITIVE_INFINITY;

/** A sender that keeps its window full, on a path of `rate` chunks a millisecond. */
function path(rate, base, chunkSize = CHUNK) {
  const window = new SendWindow(chunkSize, new AckPathDelay(), base, 0);
  const requests = [];
  let [sent, acknowledged, busyUntil] = [0, 0, 0];
  const state = {
    window,
    rate,
    now: 0,
    phases: new Set(),
    run(ms) {
      for (const end = state.now + ms; state.now < end; ) {
        for (let size = window.size(PLENTY, state.now); sent - acknowledged < size; ) {
          busyUntil = Math.max(busyUntil, state.now) + 1 / state.rate;
          if (window.onSent(++sent, acknowledged, size, state.now)) requests.push([sent, busyUntil + base]);
        }
        [acknowledged, state.now] = requests.shift() ?? [sent, Math.max(state.now, busyUntil + base)];
        window.onAcknowledged(acknowledged, state.now);
        state.phases.add(window.phase);
      }
      return state;
    },
  };
  return state;
}

describe("the window", () => {
  test.each([
    [0.12, 50],
    [1.2, 50],
    [12, 20],
    [6, 250],
  ])("fills a path of %f chunks a millisecond and %i ms, with a short queue", (rate, base) => {
    const { window } = path(rate, base).run(8000);
    expect(window.goal / rate).toBeGreaterThan(base);
    expect(window.goal / rate).toBeLessThan(1.25 * window.base + 20 + 3 / rate);
  });

  test("at least doubles in each round trip until the rate stops rising", () => {
    const state = path(30, 100);
    expect(state.run(450).window.goal).toBeGreaterThan(32 * 2 ** 3);
    expect([state.window.phase, state.run(1500).window.phase]).toEqual(["startup", "steady"]);
  });

  test("keeps its size over a pause, and then follows TCP's slow start again", () => {
    const { window, now } = path(3, 100).run(3000);
    const { goal } = window;
    window.onSent(100_001, 100_000, goal, now + 5000);
    expect([window.phase, window.goal]).toEqual(["startup", goal]);
  });

  test("follows a rate that falls tenfold within two rounds", () => {
    const state = path(1.2, 50).run(3000);
    state.rate /= 10;
    expect(state.run(2000).window.goal).toBeLessThan(20);
  });

  test("all but closes while an acknowledgement is overdue", () => {
    const { window, now } = path(3, 100).run(3000);
    window.onSent(100_400, 100_000, window.goal, now);
    expect([window.size(PLENTY, now + 50), window.size(PLENTY, now + 1000)]).toEqual([window.goal, 4]);
  });

  test("is no larger than the memory that is left, but keeps 64 KiB", () => {
    const { window, now } = path(3, 100).run(3000);
    expect([100 * CHUNK, 0, -1e6].map((room) => window.size(room, now))).toEqual([100, 32, 32]);
  });

  test("stops at 32 MiB", () => {
    expect(path(100, 100, 65_536).run(3000).window.goal * 65_536).toBe(MAX_WINDOW_BYTES);
  });

  test("empties a busy path once in ten seconds, to measure it afresh", () => {
    const state = path(1.2, 50);
    expect([state.run(9000).phases.has("probing"), state.run(2000).phases.has("probing")]).toEqual([
      false,
      true,
    ]);
  });
});

describe("the way back", () => {
  const after = (reports) => {
    const delay = new AckPathDelay();
    for (const [sentAt, lag] of reports) delay.onReport(sentAt + 777_000, sentAt + lag);
    return delay;
  };
  const every100 = (lags) => lags.map((lag, index) => [index * 100, lag]);

  test("has a queue when reports lag more than they did, whatever the peer's clock says", () => {
    const delay = after(every100([10, 10, 10, ...Array(12).fill(90)]));
    expect([delay.queue, delay.thin]).toEqual([80, true]);
  });

  test("has none when several reports have waited behind one lost packet", () => {
    const delay = after(every100([10, 10, 10, 410, 310, 210, 110]));
    expect([delay.queue, delay.thin]).toEqual([0, false]);
  });
});
