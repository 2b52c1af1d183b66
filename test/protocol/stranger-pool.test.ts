import { expect, test } from "vitest";
import { StrangerPool } from "../../src/protocol/stranger-pool.js";
import { SimulatedClock } from "../helpers/simulation/clock.js";

function poolOf(limits) {
  const [clock, evicted] = [new SimulatedClock(), []];
  const onEvict = (name, why) => evicted.push(`${name} ${why} at ${clock.now()}`);
  return { clock, evicted, pool: new StrangerPool({ clock, limits: () => limits, onEvict }) };
}

test("a stranger is evicted at its deadline, unless it has left or was added again", () => {
  const { clock, evicted, pool } = poolOf({ timeout: 100, size: 5 });
  for (const name of ["slow", "accepted", "again"]) pool.add(name);
  clock.run(60);
  pool.delete("accepted");
  pool.add("again");
  clock.run(1000);
  expect([evicted, pool.size]).toEqual([["slow timeout at 100", "again timeout at 160"], 0]);
});

test("a full pool evicts its oldest, down to a limit that was lowered, and keeps no timer for them", () => {
  const limits = { timeout: 100, size: 3 };
  const { clock, evicted, pool } = poolOf(limits);
  for (const name of ["a", "b", "c", "a", "d"]) pool.add(name);
  expect(evicted).toEqual(["b pool_full at 0"]);
  limits.size = 2;
  pool.add("e");
  expect([[...pool], clock.pending]).toEqual([["d", "e"], 2]);
});
