import { download, plainTarget } from "../load/sockets.js";
import { residentKiB } from "../system/usage.js";
import { now } from "../system/wait.js";
import { GiB, MB, MiB } from "./units.js";

const USUAL_BYTES = 100 * MiB;

async function cost(trial, entry, bytes) {
  const cpu = trial.cpuSeconds();
  const time = now();
  await download(trial.scope, entry, bytes);
  return {
    rate: bytes / MB / (now() - time),
    cpu: (trial.cpuSeconds() - cpu) / (bytes / GiB),
    memory: Math.max(...Object.values(trial.sides).map(({ pid }) => residentKiB(pid))) / 1024,
  };
}

export const data = {
  name: "data-10x",
  title: `Downloads of ${USUAL_BYTES / MiB} MiB (1×) and of ten times that`,
  metrics: {
    rate10: "MB/s, 10×",
    rate1: "MB/s, 1×",
    cpu10: "CPU s/GiB, 10×",
    cpu1: "CPU s/GiB, 1×",
    memory10: "MiB resident, 10×",
    memory1: "MiB resident, 1×",
  },
  contenders: ["tunnel"],
  async measure(trial) {
    const { entry } = await trial.open(plainTarget);
    await download(trial.scope, entry, USUAL_BYTES); // The warm-up.
    const usual = await cost(trial, entry, USUAL_BYTES);
    const tenfold = await cost(trial, entry, 10 * USUAL_BYTES);
    return {
      rate10: tenfold.rate,
      rate1: usual.rate,
      cpu10: tenfold.cpu,
      cpu1: usual.cpu,
      memory10: tenfold.memory,
      memory1: usual.memory,
    };
  },
};
