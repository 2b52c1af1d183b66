import { PEERS } from "../contenders/index.js";
import { openIdle, plainTarget } from "../load/sockets.js";
import { residentKiB } from "../system/usage.js";
import { sleep } from "../system/wait.js";

const CONNECTIONS = 5000;
const WARM_UP_CONNECTIONS = 50;

async function settledKiB({ sides, warmUp }) {
  await sleep(warmUp);
  return { client: residentKiB(sides.client.pid), server: residentKiB(sides.server.pid) };
}

export const memory = {
  name: "memory",
  title: `Memory, ${CONNECTIONS.toLocaleString("en")} idle connections`,
  headline: { each: "lower" },
  metrics: {
    each: "KiB each, worse side",
    clientEach: "client, KiB each",
    serverEach: "server, KiB each",
    clientRest: "client at rest, MiB",
    serverRest: "server at rest, MiB",
  },
  contenders: ["tunnel", "tunnel-previous", ...PEERS],
  // The peers take long over so many handshakes, their memory hardly varies, and no target rests on it.
  firstRoundOnly: PEERS,
  async measure(trial) {
    const { entry } = await trial.open(plainTarget);
    for (const socket of await openIdle(trial, entry, WARM_UP_CONNECTIONS)) socket.end();
    const rest = await settledKiB(trial);
    const sockets = await openIdle(trial, entry, CONNECTIONS);
    const loaded = await settledKiB(trial);

    const lost = sockets.filter((socket) => socket.destroyed).length;
    if (lost > 0) throw new Error(`${lost} idle connections were closed`);
    const clientEach = (loaded.client - rest.client) / CONNECTIONS;
    const serverEach = (loaded.server - rest.server) / CONNECTIONS;
    return {
      each: Math.max(clientEach, serverEach),
      clientEach,
      serverEach,
      clientRest: rest.client / 1024,
      serverRest: rest.server / 1024,
    };
  },
};
