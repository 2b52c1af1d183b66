import { showDuration } from "../config/units.js";
import type { Given } from "../config/validate.js";
import { systemCode } from "../errors.js";
import { complain, Exit } from "./exit.js";
import type { DrainReport } from "./handlers.js";
import { printLines } from "./output.js";
import { askTunnel, chooseTunnel } from "./tunnels.js";

/** `tunnel stop [NAME]`. The process holds the connection until it exits, so its end is the answer. */
export async function stop(flags: Given): Promise<number> {
  const tunnel = await chooseTunnel(flags);
  let shown: number | undefined;
  function onProgress({ streamCount, streams, drainTimeoutMs }: DrainReport): void {
    if (streamCount === shown) return;
    const awaited =
      streamCount === 0 ? "the other side" : `${streamCount} open stream${streamCount === 1 ? "" : "s"}`;
    const limit =
      shown === undefined ? `, for up to ${showDuration(drainTimeoutMs)} (--now resets at once)` : "";
    complain(`${tunnel.name} is waiting for ${awaited}${limit}`);
    for (const { peer, target, from, ageSeconds } of shown === undefined ? streams : []) {
      complain(`  ${target ?? "-"} ${from ? `from ${from}` : `with ${peer}`}, open for ${ageSeconds}s`);
    }
    shown = streamCount;
  }
  try {
    await askTunnel(tunnel, { command: "stop", now: flags.now === true }, { onProgress });
  } catch (error) {
    if (!["EPIPE", "ECONNRESET"].includes(systemCode((error as Error).cause))) throw error;
  }
  await printLines([`${tunnel.name}: stopped`]);
  return Exit.clean;
}
