import { EVERYONE } from "../contenders/index.js";
import { loopback } from "../links/loopback.js";
import { relayed } from "../links/relayed.js";
import { IPERF_NEEDS, iperfDownload, iperfServer } from "../load/iperf.js";
import { whatIsMissing } from "../system/commands.js";
import { GiB, MB } from "./units.js";

const ROUND_TRIP_MS = 100;
const RAMP_SECONDS = 1; // Ten more round trips, for windows to open.

export const bulk = {
  name: "bulk",
  title: "One stream",
  headline: { rate: "higher" },
  metrics: { rate: "MB/s", cpu: "CPU s/GiB" },
  contenders: [...EVERYONE, "tunnel-16k", "tunnel-wasm", "tunnel-ws", "tunnel-wss"],
  whyNot: () => whatIsMissing(IPERF_NEEDS),
  async measure(trial) {
    const { entry } = await trial.open(iperfServer);
    const { bytesPerSecond, cores } = await iperfDownload(trial, entry);
    return { rate: bytesPerSecond / MB, cpu: cores / (bytesPerSecond / GiB) };
  },
};

export const long = {
  name: "long",
  title: `One stream, ${ROUND_TRIP_MS} ms round trip`,
  headline: { rate: "higher" },
  metrics: { rate: "MB/s" },
  contenders: EVERYONE,
  whyNot: () => whatIsMissing(IPERF_NEEDS),
  async measure(trial) {
    const { entry } = await trial.open(iperfServer, relayed(trial.scope, loopback, ROUND_TRIP_MS));
    const { bytesPerSecond } = await iperfDownload(trial, entry, trial.warmUp + RAMP_SECONDS);
    return { rate: bytesPerSecond / MB };
  },
};
