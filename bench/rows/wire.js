import { PEERS } from "../contenders/index.js";
import { loopback } from "../links/loopback.js";
import { relayed } from "../links/relayed.js";
import { converse, download, openIdle, plainTarget } from "../load/sockets.js";
import { MiB } from "./units.js";

const BULK_BYTES = 16 * MiB;
const MESSAGE = ".".repeat(100);

/** The work is fixed and runs to its end, so no byte is in flight when the relay counts. */
export const wire = {
  name: "wire",
  title: "Wire bytes for each payload byte, without TCP/IP headers",
  metrics: {
    bulk: "bulk",
    small1: `${MESSAGE.length}-byte requests and replies, one connection`,
    small64: "the same, 64 connections",
  },
  contenders: ["tunnel", "tunnel-16k", ...PEERS],
  firstRoundOnly: PEERS, // Their overhead is set by their formats.
  async measure(trial) {
    const link = relayed(trial.scope, loopback);
    const { entry } = await trial.open(plainTarget, link);
    const sockets = await openIdle(trial, entry, 64);

    async function overhead(payloadBytes, work) {
      const { up, down } = await link.count(work);
      return (up + down) / payloadBytes;
    }
    const small = (talkers, times) =>
      overhead(2 * MESSAGE.length * talkers.length * times, () => converse(talkers, MESSAGE, times));

    return {
      small1: await small(sockets.slice(0, 1), 100),
      small64: await small(sockets, 20),
      bulk: await overhead(BULK_BYTES, () => download(trial.scope, entry, BULK_BYTES)),
    };
  },
};
