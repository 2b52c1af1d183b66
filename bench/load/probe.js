import { Child } from "../system/child.js";
import { now, sleep } from "../system/wait.js";

/** A download that runs on the near side of a shaped link; see programs/probe.js. */
export async function startProbe(trial, link, settings) {
  const probe = Child.program(trial.scope, "probe", settings, link.near.namespace);
  await probe.printed("downloading");
  return probe;
}

/** Watches a probe for some seconds, and then stops its echoes. */
export async function observe(probe, seconds) {
  const from = now();
  await sleep(seconds);
  const to = now();
  const { arrivals, echoes } = await probe.report();

  const isInside = ({ time }) => time >= from && time <= to;
  const delivered = arrivals.filter(isInside);
  const times = [from, ...delivered.map(({ time }) => time), to];
  return {
    megabits: (delivered.reduce((total, { bytes }) => total + bytes, 0) * 8) / (to - from) / 1e6,
    longestGapMs: times.slice(1).reduce((longest, time, i) => Math.max(longest, time - times[i]), 0) * 1000,
    echoesMs: echoes.filter(isInside).map((echo) => echo.seconds * 1000),
  };
}
