import type { Revoked } from "../api/types.js";
import type { Given } from "../config/validate.js";
import { complain, Exit } from "./exit.js";
import { printLines } from "./output.js";
import { askTunnel, chooseTunnel, findTunnels } from "./tunnels.js";

/** `tunnel revoke NAME`. */
export async function revoke(flags: Given, name: string): Promise<number> {
  const server = await chooseTunnel(flags, "server");
  const { kind, warning } = await askTunnel<Revoked>(server, { command: "revoke", name });
  // A predecessor that is still draining has the same state. It would notice within seconds, and does when asked.
  const others = (await findTunnels({})).filter(
    ({ role, path }) => role === "server" && path !== server.path,
  );
  await Promise.allSettled(others.map((other) => askTunnel(other, { command: "members" })));
  await printLines([kind === "invitation" ? `revoked the invitation of ${name}` : `revoked ${name}`]);
  if (warning !== undefined) complain(`warning: ${warning}`);
  return Exit.clean;
}
