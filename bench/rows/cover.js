import { COVER_RATE } from "../contenders/tunnel.js";
import { loopback } from "../links/loopback.js";
import { relayed } from "../links/relayed.js";
import { plainTarget, saturate } from "../load/sockets.js";
import { sleep } from "../system/wait.js";

async function watch(trial, link) {
  const { up, down, seconds } = await link.count(() => sleep(trial.seconds));
  return { up: up / seconds, down: down / seconds, seconds };
}

export const cover = {
  name: "cover",
  title: `Cover traffic at ${COVER_RATE} chunks a second, bytes/s`,
  metrics: {
    idleUp: "idle, to server",
    busyUp: "saturated, to server",
    idleDown: "idle, to client",
    busyDown: "saturated, to client",
    payload: "payload each way, saturated",
  },
  contenders: ["tunnel-cover"],
  async measure(trial) {
    const link = relayed(trial.scope, loopback);
    const { entry } = await trial.open(plainTarget, link);
    await sleep(trial.warmUp);
    const idle = await watch(trial, link);

    const socket = saturate(trial.scope, entry);
    await sleep(trial.warmUp);
    const echoedBefore = socket.bytesRead;
    const busy = await watch(trial, link);
    const payload = (socket.bytesRead - echoedBefore) / busy.seconds;
    if (socket.destroyed || payload < busy.down / 2) throw new Error("the load did not saturate the link");

    return { idleUp: idle.up, busyUp: busy.up, idleDown: idle.down, busyDown: busy.down, payload };
  },
};
