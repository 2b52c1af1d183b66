import { emulated, whyNoEmulation } from "../links/emulated.js";
import { observe, startProbe } from "../load/probe.js";
import { plainTarget } from "../load/sockets.js";
import { sleep } from "../system/wait.js";

const WAY = { megabits: 20, queueMs: 200 };
const PATH = { up: WAY, down: WAY, roundTripMs: 50, loss: 0, congestionControl: "cubic" };
const SILENT_AFTER_SECONDS = 0.5;
const WATCH_SECONDS = 9;

/** The path drops all packets of the connections that it has seen, as a NAT does that has lost its table. */
function silentLink(name, title, load, pauseOf) {
  return {
    name,
    title: `The link goes silent under ${title}, ${PATH.roundTripMs} ms`,
    headline: { pause: "lower" },
    metrics: { pause: "pause, s" },
    // The peers never recover.
    contenders: ["tunnel", "tunnel-previous"],
    sideBySide: true,
    whyNot: whyNoEmulation(PATH),
    async measure(trial) {
      const link = await emulated(trial.scope, PATH);
      const { entry } = await trial.open(plainTarget, link);
      const probe = await startProbe(trial, link, { entry, ...load });
      await sleep(trial.warmUp);
      const [seen] = await Promise.all([
        observe(probe, WATCH_SECONDS),
        sleep(SILENT_AFTER_SECONDS).then(link.silence),
      ]);
      return { pause: pauseOf(seen) / 1000 };
    },
  };
}

export const silent = [
  silentLink("silent-echo", "echoes", { transfers: 0, echoEveryMs: 100 }, (seen) =>
    Math.max(...seen.echoesMs),
  ),
  silentLink("silent-download", "a download", {}, (seen) => seen.longestGapMs),
];
