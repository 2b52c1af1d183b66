import { emulated, whyNoEmulation } from "../links/emulated.js";
import { plainTarget } from "../load/sockets.js";
import { median } from "../results.js";
import { Child } from "../system/child.js";
import { sleep } from "../system/wait.js";
import { MB } from "./units.js";

/** Enough repeats for a first lane to open among them. */
const REPEATS = 5;
/** Lets the link come up and fall quiet. */
const SETTLE_SECONDS = 1;

/** Downloads that are over within seconds, on a clean path: the first over a new link, and then more of the same. */
function fetch(name, megabytes, { megabits = 50, roundTripMs = 100, ...row } = {}) {
  const way = { megabits, queueMs: 200 };
  const path = { up: way, down: way, roundTripMs, loss: 0, congestionControl: "cubic" };
  return {
    name,
    title: `Fetch ${megabytes} MB, ${megabits} Mbit/s, ${roundTripMs} ms`,
    metrics: { first: "the first time, s", again: "again, s", slowest: "slowest repeat, s" },
    contenders: ["tunnel", "tunnel-no-lanes", "tunnel-previous", "stunnel", "ssh", "direct"],
    whyNot: whyNoEmulation(path),
    async measure(trial) {
      const link = await emulated(trial.scope, path);
      const { entry } = await trial.open(plainTarget, link);
      const settings = { entry, bytes: megabytes * MB, times: 1 + REPEATS };
      const program = Child.program(trial.scope, "fetch", settings, link.near.namespace);
      await program.printed("ready");
      await sleep(SETTLE_SECONDS);
      const [first, ...repeats] = (await program.report()).seconds;
      return { first, again: median(repeats), slowest: Math.max(...repeats) };
    },
    ...row,
  };
}

const CHARTED = { headline: { first: "lower", again: "lower" } };

export const fetches = [
  fetch("fetch-1", 1, CHARTED),
  fetch("fetch-3", 3, CHARTED),
  fetch("fetch-10", 10, { onRequest: true }),
  fetch("fetch-slow", 0.3, { megabits: 5, roundTripMs: 40, onRequest: true }),
  fetch("fetch-far", 5, { megabits: 100, roundTripMs: 250, onRequest: true }),
];
