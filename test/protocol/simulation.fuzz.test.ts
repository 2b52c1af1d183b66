import { setImmediate as turn } from "node:timers/promises";
import { expect, test, vi } from "vitest";
import { simulate } from "../helpers/simulation/scenario.js";

vi.mock("../../src/crypto/sodium.js", async (original) => {
  const { withCheapKem } = await import("../helpers/simulation/cheap-kem.js");
  return withCheapKem(await original());
});

// SEED=N runs that seed alone.
const FIRST = Number(process.env.SEED ?? 0);
const SEEDS = process.env.SEED ? 1 : process.env.SOAK ? 100_000 : 600;

test(`each stream delivers a prefix, and ends cleanly only if that is all: ${SEEDS} seeds`, async () => {
  const totals = {};
  for (let seed = FIRST; seed < FIRST + SEEDS; seed++) {
    try {
      for (const [name, count] of Object.entries(simulate(seed))) totals[name] = (totals[name] ?? 0) + count;
    } catch (cause) {
      throw new Error(`SEED=${seed} fails: ${cause.message}`, { cause });
    }
    if (seed % 100 === 0) await turn();
  }
  if (process.env.SOAK) console.log(totals);
  // A simulation in which nothing happens would pass too.
  for (const [name, count] of Object.entries(totals))
    expect(count, name).toBeGreaterThanOrEqual(Math.floor(SEEDS / 20));
});

test("a seed always gives the same run", () => {
  for (const seed of [1, 2, 3, 4, 5]) expect(simulate(seed)).toEqual(simulate(seed));
});
