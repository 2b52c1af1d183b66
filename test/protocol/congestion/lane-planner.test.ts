import { expect, test } from "vitest";
import { LanePlanner } from "../../../src/protocol/congestion/lane-planner.js";

/** Three seconds, or 15 round trips, in which bulk data waits. Each lane comes up as soon as it is wanted. */
function plan({ base = 50, most = 16, rate, queue = (_lanes) => 0, backQueue = 0 }) {
  const planner = new LanePlanner(most, 2048);
  const steps = new Set();
  let delivered = 0;
  for (let now = 0; now < Math.max(3000, 15 * base); now += 1.5 * base) {
    const lanes = planner.wanted;
    delivered += 1.5 * base * rate(lanes);
    planner.onHeldBack(now, { base, lowest: base, roundTrip: base });
    if (lanes > 0)
      planner.onMeasure({ now, base, lowest: base, queue: queue(lanes), backQueue, delivered, lanes });
    steps.add(planner.wanted);
  }
  return { planner, steps: [...steps] };
}

const lossy = (lanes) => 300 * lanes;

test.each([
  ["a path that is full", { rate: () => 2400, queue: () => 30 }, [0, 1]],
  ["a steady rate with no queue, as under BBR", { rate: () => 2400 }, [0, 1]],
  ["a path of under 5 ms", { base: 2, rate: lossy }, [0]],
  ["a way back that is full", { rate: lossy, backQueue: 100 }, [0, 1]],
  ["loss", { rate: lossy }, [0, 1, 4, 16]],
  ["loss, until the path is full", { rate: lossy, queue: (lanes) => (lanes < 4 ? 0 : 20) }, [0, 1, 4]],
  ["loss on a long path", { base: 200, rate: (lanes) => 100 * lanes }, [0, 1, 16]],
  ["loss, under a limit", { rate: lossy, most: 3 }, [0, 1, 3]],
])("the lanes wanted for %s", (_name, path, steps) => {
  expect(plan(path).steps).toEqual(steps);
});

test("lanes that have carried nothing for 20 s are no longer wanted", () => {
  const { planner } = plan({ rate: lossy });
  expect([20_000, 24_000].map((now) => planner.onTick(now) ?? planner.wanted)).toEqual([16, 0]);
});

test("lanes get up to two round trips of headroom while the path has no queue, and less than none when it has", () => {
  const headroom = (queue) => plan({ rate: lossy, queue }).planner.headroom.value;
  expect(headroom(() => 0)).toBe(100);
  expect(headroom((lanes) => (lanes < 4 ? 0 : 25))).toBeLessThan(0);
});
