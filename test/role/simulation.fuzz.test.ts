import { setImmediate as turn } from "node:timers/promises";
import { expect, test, vi } from "vitest";
import { gaplessNames, roughNames } from "../helpers/simulation/roles/named-scenarios.js";
import { proxied } from "../helpers/simulation/roles/proxy-scenario.js";
import { gapless, rough } from "../helpers/simulation/roles/scenarios.js";

vi.mock("../../src/crypto/sodium.js", async (original) => {
  const { withCheapKem } = await import("../helpers/simulation/cheap-kem.js");
  return withCheapKem(await original());
});

// SEED=N runs that seed alone.
const FIRST = Number(process.env.SEED ?? 0);
const seeds = (short, long) => (process.env.SEED ? 1 : process.env.SOAK ? long : short);

test.each([
  ["what a reload or a failover keeps has no gap", seeds(30, 3000), gapless],
  ["the roles keep their limits through any trouble, and recover", seeds(20, 1100), rough],
  ["sites and services have no gap through cuts and reloads", seeds(10, 1000), gaplessNames],
  ["a name reaches only the key that has it, through any trouble, and recovers", seeds(10, 1000), roughNames],
  ["a proxy port and BIND answer truly, and keep to the rules", seeds(20, 2000), proxied],
])("%s: %i seeds", async (_, count, scenario) => {
  const totals = {};
  for (let seed = FIRST; seed < FIRST + count; seed++) {
    const counts = await scenario(seed).catch((cause) => {
      throw new Error(`SEED=${seed} fails: ${cause.message}`, { cause });
    });
    for (const [name, value] of Object.entries(counts)) totals[name] = (totals[name] ?? 0) + value;
    await turn();
  }
  if (process.env.SOAK) console.log(totals);
  // A simulation in which nothing happens would pass too.
  for (const [name, total] of Object.entries(totals))
    expect(total, name).toBeGreaterThanOrEqual(Math.ceil(count / 20));
});

test("a seed always gives the same run", async () => {
  for (const scenario of [gapless, rough, roughNames, proxied])
    expect(await scenario(1)).toEqual(await scenario(1));
});
