import { flagOf } from "../config/schema.js";
import type { Given } from "../config/validate.js";
import type { ReloadResult } from "../role/types.js";
import { complain, Exit } from "./exit.js";
import { printLines } from "./output.js";
import { askTunnel, chooseTunnel } from "./tunnels.js";

/** `tunnel reload [NAME]`. */
export async function reload(flags: Given): Promise<number> {
  const tunnel = await chooseTunnel(flags);
  const { changed, needsRestart } = await askTunnel<ReloadResult>(tunnel, { command: "reload" });
  const outcome = changed.length === 0 ? "nothing has changed" : `changed: ${changed.join(", ")}`;
  await printLines([`${tunnel.name}: reloaded, ${outcome}`]);
  if (needsRestart.length > 0)
    complain(`warning: these change only with a restart: ${needsRestart.map(flagOf).join(", ")}`);
  return Exit.clean;
}
