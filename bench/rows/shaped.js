import { EVERYONE } from "../contenders/index.js";
import { relayed } from "../links/relayed.js";
import { shaped, whyNoShaping } from "../links/shaped.js";
import { observe, startProbe } from "../load/probe.js";
import { plainTarget } from "../load/sockets.js";
import { median } from "../results.js";
import { sleep } from "../system/wait.js";

const MEGABITS = 20;
const ROUND_TRIP_MS = 100;
const ECHO_EVERY_MS = 25;
const FILL_SECONDS = 0.5; // On top of the warm-up, for queues to fill.

async function startDownload(trial, link, { echo }) {
  const { entry } = await trial.open(plainTarget, link);
  const probe = await startProbe(trial, link, { entry, echoEveryMs: echo && ECHO_EVERY_MS });
  await sleep(trial.warmUp + FILL_SECONDS);
  return probe;
}

async function echoBesideDownload(trial, link) {
  const probe = await startDownload(trial, link, { echo: true });
  const { megabits, longestGapMs, echoesMs } = await observe(probe, trial.seconds);
  return {
    echo: median(echoesMs),
    worstEcho: Math.max(...echoesMs),
    rate: megabits,
    gap: longestGapMs,
    linkDowns: trial.linkDowns(),
  };
}

// No target on the harder links rests on a peer, so one look at the other multiplexer will do.
const BESIDE_SSH = { contenders: ["tunnel", "ssh"], firstRoundOnly: ["ssh"] };
const HEALTH = { gap: "longest gap, ms", linkDowns: '"link down" lines' };

export const thin = {
  name: "thin",
  title: `Echo beside a download, ${MEGABITS} Mbit/s`,
  headline: { echo: "lower" },
  metrics: { echo: "ms", worstEcho: "worst echo, ms", rate: "download, Mbit/s" },
  contenders: EVERYONE,
  sideBySide: true,
  whyNot: whyNoShaping,
  measure: (trial) => echoBesideDownload(trial, shaped(trial.scope, MEGABITS)),
};

export const thinLong = {
  name: "thin-long",
  title: `Download, ${MEGABITS} Mbit/s and ${ROUND_TRIP_MS} ms round trip`,
  metrics: { rate: "Mbit/s", echo: "echo, ms", ...HEALTH },
  ...BESIDE_SSH,
  sideBySide: true,
  whyNot: whyNoShaping,
  measure: (trial) =>
    echoBesideDownload(trial, relayed(trial.scope, shaped(trial.scope, MEGABITS), ROUND_TRIP_MS)),
};

export const drop = {
  name: "drop",
  title: `Download after a drop from ${MEGABITS} to ${MEGABITS / 10} Mbit/s`,
  metrics: { rate: "Mbit/s", ...HEALTH },
  ...BESIDE_SSH,
  sideBySide: true,
  whyNot: whyNoShaping,
  async measure(trial) {
    const link = shaped(trial.scope, MEGABITS);
    const probe = await startDownload(trial, link, { echo: false });
    link.setRate(MEGABITS / 10);
    const { megabits, longestGapMs } = await observe(probe, 2 * trial.seconds);
    return { rate: megabits, gap: longestGapMs, linkDowns: trial.linkDowns() };
  },
};
