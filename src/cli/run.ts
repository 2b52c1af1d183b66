import type { RoleName } from "../config/schema.js";
import type { Given } from "../config/validate.js";
import type { Identity } from "../control/messages.js";
import type { Handler } from "../control/server.js";
import { TunnelError } from "../errors.js";
import { openChannel } from "../upgrade/channel.js";
import { Generation } from "../upgrade/generation.js";
import { GENERATION_VARIABLE, type Send, type ToFirst } from "../upgrade/messages.js";
import { Supervisor } from "../upgrade/supervisor.js";
import { detach, isDetached, reportStart } from "./background.js";
import { openControl } from "./control.js";
import { inheritedDescriptors } from "./inherited-descriptors.js";
import type { Plan } from "./plan.js";
import { prepareRole, type Running, startRole } from "./running.js";
import { handleSignals, isFatal } from "./signals.js";

// The process's two ways in, the signals and the control socket. Both stay with the first process through upgrades.

/** What the first start has settled. */
interface Pinned {
  name: string;
  profile: unknown;
}

type FirstProcess = Pick<Running, "exitCode" | "onSignal" | "whenUsable" | "isDraining"> & {
  name: string;
  control: Handler;
};

/** `tunnel server` and `tunnel client`. Resolves to the exit code once the role has closed. */
export async function runRole(role: RoleName, flags: Given): Promise<number> {
  if ((flags.command as string[] | undefined)?.length) inheritedDescriptors(); // Before the role opens any of its own.
  const generation = Number(process.env[GENERATION_VARIABLE]);
  if (generation > 1 && process.send !== undefined) return runLaterGeneration(generation, role, flags);
  if (flags.background && !isDetached()) return detach();
  const starting = startFirst(role, flags);
  handleSignals(starting);
  if (flags.background) await reportStart(starting);
  return (await starting).exitCode;
}

async function startFirst(role: RoleName, flags: Given): Promise<FirstProcess> {
  const prepared = await prepareRole(role, flags);
  const { plan, log } = prepared;
  let started: FirstProcess | undefined;
  const handle: Handler = async (request, progress) => {
    if (request.command === "identify")
      return { role, pid: process.pid, draining: started?.isDraining() ?? false } satisfies Identity;
    if (request.command === "upgrade") checkUpgradable(plan);
    const result = await (await starting).control(request, progress);
    // The answer to `stop` is the end of the connection, which tells that the process has gone.
    return request.command === "stop" ? new Promise(() => {}) : result;
  };
  // The name comes first, so that a start which cannot have it opens no port.
  const starting = openControl(plan, flags, log, handle).then(
    async ({ name, path = "" }): Promise<FirstProcess> => {
      const running = await startRole(prepared, name);
      const supervisor = new Supervisor({
        log,
        pinned: { name, profile: plan.profile } satisfies Pinned,
        linksPath: (generation) => `${path.replace(/\.sock$/, "")}.${process.pid}-${generation}`,
        first(send) {
          const { receive, exitCode } = new Generation(1, send, running);
          return { send: receive, exitCode };
        },
      });
      return {
        name,
        exitCode: supervisor.exitCode,
        whenUsable: running.whenUsable,
        isDraining: () => supervisor.stopping || (running.isDraining() && !running.role.replaced),
        control: (request, progress) => supervisor.control(request, progress),
        onSignal: (signal) => supervisor.onSignal(signal),
      };
    },
  );
  started = await starting;
  return started;
}

function checkUpgradable({ command }: Plan): void {
  if (process.platform !== "win32" && command.length === 0) return;
  const why =
    command.length > 0 ? "it lives as long as its command" : "Windows cannot pass ports to another process";
  throw new TunnelError("UNSUPPORTED", `cannot upgrade, and nothing has changed: ${why} (start it again)`);
}

/** Ctrl-C and systemd signal every process, and a second signal means "reset". So this one obeys only the first process. */
async function runLaterGeneration(number: number, role: RoleName, flags: Given): Promise<number> {
  const send: Send<ToFirst> = openChannel(process, (...message) => generation.receive(...message));
  const generation: Generation = new Generation(number, send, async (pinned, onRole) => {
    const { name, profile } = pinned as Pinned;
    return startRole(await prepareRole(role, { ...flags, profile }), name, onRole);
  });
  const onSignal = (signal: NodeJS.Signals): void => {
    if (isFatal(signal)) generation.receive("signal", { signal }).catch(() => generation.stopNow());
  };
  handleSignals(Promise.resolve({ onSignal }));
  process.once("disconnect", () => generation.stopNow());
  const code = await generation.exitCode;
  process.channel?.unref();
  return code;
}
