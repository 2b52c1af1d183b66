import { readVariable } from "../config/environment.js";
import { expandPath } from "../config/paths.js";
import type { RoleName } from "../config/schema.js";
import type { Given } from "../config/validate.js";
import { type AskOptions, ask, identify } from "../control/client.js";
import type { Identity, Request } from "../control/messages.js";
import { nameOf, socketPaths } from "../control/paths.js";
import { badConfig, inWords, TunnelError } from "../errors.js";

// How a command finds the running tunnel that it is about, and speaks to it.

/** One that does not answer has only its name and its path. */
export interface RunningTunnel extends Partial<Identity> {
  name: string;
  path: string;
}

/** The path in `--control` or its variable, or `off`. */
export function controlOption(flags: Given): string | undefined {
  const text = (flags.control as string | undefined) ?? readVariable("control", process.env);
  if (text === "") throw badConfig("--control is empty (give a path, or off)");
  return text && expandPath(text.replace(/^unix:/, ""));
}

/** Those that `flags.name` and `flags.control` leave. A name that nothing has is an error. */
export async function findTunnels(flags: Given): Promise<RunningTunnel[]> {
  const named = flags.name !== undefined && flags.control === undefined;
  const path = named ? undefined : controlOption(flags);
  const paths = path === undefined || path === "off" ? socketPaths(process.env) : [path];
  const found = await Promise.all(
    paths.map(async (each) => {
      const identity = await identify(each);
      return identity ? [{ ...identity, name: nameOf(each), path: each }] : [];
    }),
  );
  const all = found.flat();
  const wanted = named ? all.filter(({ name }) => name === flags.name) : all;
  if (wanted.length > 0 || all.length === 0) return wanted;
  throw new Error(`no running tunnel is named ${flags.name} (choose from ${namesOf(all)})`);
}

/** The one tunnel that is meant. With `role`, only those of that role count, and none that is draining. */
export async function chooseTunnel(flags: Given, role?: RoleName): Promise<RunningTunnel> {
  const found = (await findTunnels(flags)).filter(
    (each) => role === undefined || ((each.role ?? role) === role && !each.draining),
  );
  const [only, ...others] = found;
  if (only === undefined) throw new Error(`no ${role ?? "tunnel"} is running ${whereLooked(flags)}`);
  if (others.length === 0) return only;
  if (others.every(({ name }) => name === only.name)) {
    const paths = found.map(({ path }) => path).join(", ");
    throw badConfig(`several tunnels are named ${only.name}: ${paths} (choose one with --control)`);
  }
  throw badConfig(`several tunnels are running: ${namesOf(found)} (choose one with --name)`);
}

export function whereLooked(flags: Given, otherwise = "start one"): string {
  const path = controlOption(flags);
  if (path !== undefined && path !== "off") return `at ${path} (check --control)`;
  const named = flags.name === undefined ? "" : `under the name ${flags.name} `;
  return `${named}for this user (${otherwise}, or for a system service run this as root)`;
}

/** As `ask`, with the tunnel's name in any failure to reach it. */
export async function askTunnel<Result, Report = never>(
  { name, path }: RunningTunnel,
  request: Request,
  options?: AskOptions<Report>,
): Promise<Result> {
  try {
    return await ask(path, request, options);
  } catch (cause) {
    if (cause instanceof TunnelError) throw cause;
    const remedy = "is it suspended, or another user's?";
    throw new Error(`no answer from ${name} at ${path}: ${inWords(cause)} (${remedy})`, { cause });
  }
}

function namesOf(tunnels: RunningTunnel[]): string {
  return tunnels.map(({ name }) => name).join(", ");
}
