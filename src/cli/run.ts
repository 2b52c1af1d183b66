import type { RoleName } from "../config/schema.js";
import type { Given } from "../config/validate.js";
import type { Identity } from "../control/messages.js";
import { dispatch, type Handler } from "../control/server.js";
import { detach, isDetached, reportStart } from "./background.js";
import { openControl } from "./control.js";
import { prepareRole, type Running, startRole } from "./running.js";
import { handleSignals } from "./signals.js";

// The process's two ways in, the signals and the control socket. All that they lead to is behind `Running`.

/** `tunnel server` and `tunnel client`. Resolves to the exit code once the role has closed. */
export async function runRole(role: RoleName, flags: Given): Promise<number> {
  if (flags.background && !isDetached()) return detach();
  const starting = start(role, flags);
  handleSignals(starting);
  if (flags.background) await reportStart(starting);
  return (await starting).exitCode;
}

async function start(role: RoleName, flags: Given): Promise<Running & { name: string }> {
  const prepared = await prepareRole(role, flags);
  let running: Running | undefined;
  const handle: Handler = async (request, progress) => {
    if (request.command === "identify")
      return { role, pid: process.pid, draining: running?.isDraining() ?? false } satisfies Identity;
    const result = await dispatch((await starting).handlers, request, progress);
    // The answer to `stop` is the end of the connection, which tells that the process has gone.
    return request.command === "stop" ? new Promise(() => {}) : result;
  };
  // The name comes first, so that a start which cannot have it opens no port.
  const naming = openControl(prepared.plan, flags, prepared.log, handle);
  const starting = naming.then(() => startRole(prepared));
  running = await starting;
  return { ...running, name: await naming };
}
