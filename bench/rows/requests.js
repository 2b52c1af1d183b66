import { EVERYONE } from "../contenders/index.js";
import { nginxServer, nginxStatus } from "../load/nginx.js";
import { underWrk, WRK_NEEDS } from "../load/wrk.js";
import { whatIsMissing } from "../system/commands.js";
import { sleep } from "../system/wait.js";

async function measureRate(trial, target) {
  const sample = async () => ({ ...(await nginxStatus(target)), cpu: trial.cpuSeconds() });
  const first = await sample();
  await sleep(trial.seconds);
  const last = await sample();
  const requests = last.requests - first.requests - 1; // Less the request for the status.
  if (requests === 0) throw new Error("no request reached nginx");
  return { rate: requests / (last.time - first.time), cpu: ((last.cpu - first.cpu) / requests) * 1e6 };
}

function wrkRow(load, row) {
  return {
    headline: { rate: "higher" },
    metrics: { rate: "requests/s", cpu: "CPU µs/request" },
    contenders: EVERYONE,
    whyNot: () => whatIsMissing(WRK_NEEDS),
    async measure(trial) {
      const route = await trial.open(nginxServer);
      return underWrk(trial, route, load, () => measureRate(trial, route.target));
    },
    ...row,
  };
}

export const requests1 = wrkRow(
  { connections: 1 },
  { name: "requests-1", title: "Requests, one connection" },
);

export const requests64 = wrkRow(
  { connections: 64 },
  { name: "requests-64", title: "Requests, 64 connections" },
);

export const requests640 = wrkRow(
  { connections: 640 },
  {
    name: "requests-640",
    title: "Requests, 640 connections",
    headline: undefined,
    contenders: ["tunnel", "ssh"],
  },
);

export const connections = wrkRow(
  { connections: 10, keepAlive: false }, // Any more at once would overflow the listen backlog of spiped.
  {
    name: "connections",
    title: "New connections",
    metrics: { rate: "connections/s", cpu: "CPU µs/connection" },
  },
);
