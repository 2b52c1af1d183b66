import { Child } from "../system/child.js";
import { now } from "../system/wait.js";

const INTERVAL = /([\d.]+)-([\d.]+)\s+sec.*?([\d.]+) Kbits\/sec/g;
const SPARE_SECONDS = 15;

export const IPERF_NEEDS = { iperf3: "iperf3" };

export function iperfServer(scope, { host, port }, namespace) {
  return new Child(scope, ["iperf3", "--server", "--bind", host, "--port", port], { namespace });
}

function intervals(output) {
  return [...output.matchAll(INTERVAL)].map(([, from, to, kilobits]) => ({
    to: Number(to),
    bytes: (to - from) * kilobits * 125,
  }));
}

/** Downloads on one stream. The receiver does the counting, so bytes parked in buffers earn nothing. */
export async function iperfDownload(trial, { host, port }, warmUp = trial.warmUp) {
  const limit = Math.ceil(warmUp + trial.seconds + SPARE_SECONDS);
  const reporting = ["--interval", 0.25, "--format", "k", "--forceflush"];
  const words = ["iperf3", "--client", host, "--port", port, "--reverse", "--time", limit, ...reporting];
  const iperf = new Child(trial.scope, words);

  async function sampleAt(second) {
    await iperf.until("make progress", () => intervals(iperf.output).at(-1)?.to >= second - 0.05, limit);
    const seen = intervals(iperf.output);
    const bytes = seen.reduce((total, interval) => total + interval.bytes, 0);
    return { second: seen.at(-1).to, bytes, cpu: trial.cpuSeconds(), time: now() };
  }

  const first = await sampleAt(warmUp);
  const last = await sampleAt(first.second + trial.seconds);
  if (last.bytes === first.bytes) throw new Error("iperf3 received nothing");
  return {
    bytesPerSecond: (last.bytes - first.bytes) / (last.second - first.second),
    cores: (last.cpu - first.cpu) / (last.time - first.time),
  };
}
