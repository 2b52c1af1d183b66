import { setImmediate as turn } from "node:timers/promises";
import { expect, test } from "vitest";
import { Budget } from "../../src/protocol/memory/budget.js";
import { shedWhenOverrun } from "../../src/role/shed.js";

function watched(sizes) {
  const budget = new Budget(1600);
  const streams = new Map(sizes.map((buffered) => [{ buffered }, {}]));
  const seen = { budget, searches: 0, shed: [] };
  const shed = (stream) => {
    seen.shed.push(stream.buffered);
    budget.hold(-stream.buffered);
    streams.delete(stream);
  };
  shedWhenOverrun(budget, () => {
    seen.searches++;
    return [{ streams, shed }];
  });
  for (const size of sizes) budget.hold(size);
  return seen;
}

test("past one and a half times the limit, the streams that hold the most are reset, down to one and a quarter", async () => {
  const [under, over] = [watched([400, 2000]), watched([300, 400, 300, 0, 350, 300, 300, 300, 300])];
  await turn();
  expect([under.shed, over.shed]).toEqual([[], [400, 350]]);
});

test("memory that no reset can free does not cost a search for each charge", async () => {
  const seen = watched([0, 0]);
  for (const bytes of [3000, ...Array(50).fill(1), 200]) {
    seen.budget.hold(bytes);
    await turn();
  }
  expect([seen.searches, seen.shed]).toEqual([2, []]);
});
