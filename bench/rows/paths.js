import { emulated, whyNoEmulation } from "../links/emulated.js";
import { megabitsBetween, observe, startProbe } from "../load/probe.js";
import { plainTarget } from "../load/sockets.js";
import { median } from "../results.js";
import { now, sleep } from "../system/wait.js";

/** Under loss, a rate takes this many times as long to measure as elsewhere. */
export const STRETCH = 5;
/** The seconds of a transfer that show whether it came up to speed quickly. */
export const EARLY = [3, 5];
const ECHO_EVERY_MS = 100;
const QUEUE_MS = 200;

const CONTENDERS = ["tunnel", "tunnel-no-lanes", "tunnel-previous", "stunnel", "ssh", "kcptun", "direct"];
const whyNotBy = new Map();

function pathRow(path, { transfers = 1, upload = false, echo = false }, row) {
  const { congestionControl } = path;
  if (!whyNotBy.has(congestionControl)) whyNotBy.set(congestionControl, whyNoEmulation(path));
  return {
    metrics: {
      rate: "Mbit/s",
      ...(echo && { echo: "median echo, ms", slowEcho: "95% of echoes, ms" }),
      early: `Mbit/s from second ${EARLY.join(" to ")}`,
      gap: "longest gap, ms",
      falseAlarms: "spare links, used or not",
      late: "path late by, ms",
    },
    contenders: CONTENDERS,
    sideBySide: true,
    whyNot: whyNotBy.get(congestionControl),
    async measure(trial) {
      const link = await emulated(trial.scope, path);
      const { entry, program } = await trial.open(plainTarget, link);
      const settings = { entry, transfers, upload, echoEveryMs: echo && ECHO_EVERY_MS };
      const probe = await startProbe(trial, link, settings);
      const start = now();
      await sleep(trial.warmUp);
      const seconds = Math.max(STRETCH * trial.seconds, EARLY[1] - trial.warmUp);
      const { megabits, longestGapMs, echoesMs, arrivals } = await observe(probe, seconds, upload && program);
      return {
        rate: megabits,
        echo: median(echoesMs),
        slowEcho: echoesMs.toSorted((a, b) => a - b)[Math.floor(echoesMs.length * 0.95)],
        early: megabitsBetween(arrivals, start + EARLY[0], start + EARLY[1]),
        gap: longestGapMs,
        falseAlarms: trial.linkDowns() + link.unusedConnections(),
        late: median(link.latenessSince(start + trial.warmUp)),
      };
    },
    ...row,
  };
}

/** Transfers, and echoes beside them, over a path that is the same in both directions. */
function lossy(name, work, row) {
  const {
    megabits = 20,
    roundTripMs = 50,
    loss = 0.01,
    jitterMs = 0,
    congestionControl = "cubic",
    transfers = 1,
    upload,
  } = work;
  const way = { megabits, queueMs: QUEUE_MS, jitterMs };
  const what = `${transfers} ${upload ? "upload" : "download"}${transfers > 1 ? "s" : ""}`;
  const where = `${loss ? `${loss * 100}%` : "no"} loss, ${congestionControl.toUpperCase()}`;
  return pathRow(
    { up: way, down: way, roundTripMs, loss, congestionControl },
    { transfers, upload, echo: true },
    {
      name,
      title: `${what}, ${where}, ${megabits} Mbit/s, ${roundTripMs} ms${jitterMs ? ` and up to ${jitterMs} more each way` : ""}`,
      ...row,
    },
  );
}

/** A download whose acknowledgements have a thin way back. The queues hold 100 kB down and 32 kB up. */
function lopsided(name, downMegabits, upMegabits) {
  const way = (megabits, kilobytes) => ({ megabits, queueMs: (kilobytes * 8) / megabits });
  return pathRow(
    {
      down: way(downMegabits, 100),
      up: way(upMegabits, 32),
      roundTripMs: 0,
      loss: 0,
      congestionControl: "cubic",
    },
    {},
    {
      name,
      title: `Download, ${downMegabits} Mbit/s down and ${upMegabits} up`,
      headline: { rate: "higher" },
    },
  );
}

const CHARTED = { headline: { rate: "higher", echo: "lower" } };
const EXTRA = { onRequest: true };

export const paths = [
  lossy("lossy-1", {}, CHARTED),
  lossy("lossy-8", { transfers: 8 }, CHARTED),
  lossy("lossy-bbr-8", { transfers: 8, congestionControl: "bbr" }, CHARTED),
  lossy("clean-8", { transfers: 8, loss: 0 }, CHARTED),
  lopsided("lopsided-8", 8, 0.256),
  lopsided("lopsided-16", 16, 1),
  lossy("clean-1", { loss: 0 }, EXTRA),
  lossy("clean-bbr", { loss: 0, congestionControl: "bbr" }, EXTRA),
  lossy("clean-jitter", { loss: 0, jitterMs: 20 }, EXTRA),
  lossy("lossy-jitter", { jitterMs: 20 }, EXTRA),
  lossy("lossy-long", { roundTripMs: 200 }, EXTRA),
  lossy("lossy-thin", { megabits: 2 }, EXTRA),
  lossy("lossy-fast", { megabits: 100, roundTripMs: 20 }, { ...EXTRA, sideBySide: false }),
  lossy("lossy-slight", { loss: 0.001 }, EXTRA),
  lossy("lossy-upload", { upload: true }, EXTRA),
];
