import type { Given } from "../config/validate.js";
import type { Upgraded } from "../upgrade/supervisor.js";
import { Exit } from "./exit.js";
import { printLines } from "./output.js";
import { askTunnel, chooseTunnel } from "./tunnels.js";

/** `tunnel upgrade [NAME]`. */
export async function upgrade(flags: Given): Promise<number> {
  const tunnel = await chooseTunnel(flags);
  const { from, to, streams } = await askTunnel<Upgraded>(tunnel, { command: "upgrade" }).catch(
    (error: Error) => {
      // Whatever the new program found wrong, this command was used rightly.
      throw new Error(`${tunnel.name}: ${error.message}`);
    },
  );
  const finishing = `${streams} stream${streams === 1 ? "" : "s"}`;
  await printLines([
    `${tunnel.name}: upgraded from ${from} to ${to}; the old generation is finishing ${finishing}`,
  ]);
  return Exit.clean;
}
