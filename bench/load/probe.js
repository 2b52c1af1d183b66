import { Child } from "../system/child.js";
import { now, sleep } from "../system/wait.js";

/** Transfers that run from the near side of a link; see programs/probe.js. */
export async function startProbe(trial, link, settings) {
  const probe = Child.program(trial.scope, "probe", settings, link.near.namespace);
  await probe.printed("ready");
  await trial.together();
  probe.tell("start");
  return probe;
}

const between = (events, from, to) => events.filter(({ time }) => time >= from && time <= to);

export function megabitsBetween(arrivals, from, to) {
  return (between(arrivals, from, to).reduce((total, { bytes }) => total + bytes, 0) * 8) / (to - from) / 1e6;
}

/** Watches a probe for some seconds, and then stops its echoes. Uploads are counted by their `receiver`. */
export async function observe(probe, seconds, receiver) {
  const from = now();
  await sleep(seconds);
  const to = now();
  const report = await probe.report();
  const { arrivals } = receiver ? await receiver.report() : report;
  if (arrivals.length + report.echoes.length === 0) throw new Error("no byte arrived");

  const times = [from, ...between(arrivals, from, to).map(({ time }) => time), to];
  return {
    arrivals,
    megabits: megabitsBetween(arrivals, from, to),
    longestGapMs: times.slice(1).reduce((longest, time, i) => Math.max(longest, time - times[i]), 0) * 1000,
    echoesMs: between(report.echoes, from, to).map((echo) => echo.seconds * 1000),
  };
}
