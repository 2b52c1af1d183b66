import { spawnSync } from "node:child_process";
import { existsSync, realpathSync } from "node:fs";
import { userInfo } from "node:os";
import { dirname, resolve } from "node:path";
import { configFolder } from "../../config/paths.js";
import type { RoleName } from "../../config/schema.js";
import type { Given } from "../../config/validate.js";
import { badConfig, notA } from "../../errors.js";
import { thisProgram } from "../../upgrade/program.js";
import { complain, Exit } from "../exit.js";
import { withDefaultState } from "../key-file.js";
import { print, printLines } from "../output.js";
import { makePlan, type Plan } from "../plan.js";
import { tunnelName } from "../profiles.js";
import { type Places, placesOf, save } from "./files.js";
import { type Invocation, invocationOf } from "./invocation.js";
import { secretsText, type Unit, unitText } from "./unit.js";

/** `tunnel service install`. It starts nothing. */
export async function installService(
  role: RoleName,
  { system, runAs, print: onlyPrint, ...flags }: Given,
): Promise<number> {
  if (runAs !== undefined && !system) throw badConfig("--run-as is for a unit of the machine (add --system)");
  if (process.platform !== "linux" && !onlyPrint)
    throw badConfig("only Linux has systemd (--print shows the unit all the same)");
  const plan = await makePlan(role, flags);
  if (plan.lack !== undefined) throw badConfig(plan.lack);
  if (plan.stdio !== undefined)
    throw badConfig("a service has no standard input (take stdio out of its options)");

  const name = tunnelName((flags.name as string | undefined) ?? plan.profile ?? role);
  const places = placesOf(`tunnel-${name}`, system === true);
  const invocation = invocationOf(plan, flags);
  checkFiles(invocation.files);
  const forUser = unitOf(plan, name, invocation, places);
  const unit = system ? forMachine(forUser, plan, runAs as string | undefined) : forUser;

  const secrets = unit.secrets.names.join(", ");
  if (onlyPrint) {
    await print(unitText(unit));
    if (secrets)
      complain(`warning: secrets are left out: set ${secrets} in ${places.secrets}, with mode 600`);
    return Exit.clean;
  }
  const replaced = save(places, unitText(unit), secrets ? secretsText(invocation.secrets) : undefined);
  await printLines([
    `${replaced ? "Replaced" : "Wrote"} ${places.unit}`,
    ...(secrets ? [`Wrote ${secrets} to ${places.secrets}, which no other user can read.`] : []),
    ...advice(plan, unit, invocation.files, replaced),
  ]);
  return Exit.clean;
}

function checkFiles(files: string[]): void {
  for (const file of files) {
    if (/^\/(dev|proc)\/(stdin|fd\/|\w+\/fd\/)/.test(file))
      throw badConfig(`a service cannot read ${file}, which belongs to this shell (save it in a file)`);
    if (!existsSync(file)) complain(`warning: ${file} does not exist (make it before the service starts)`);
  }
}

function unitOf(
  plan: Plan,
  name: string,
  { args, variables, secrets, control }: Invocation,
  places: Places,
): Unit {
  // A version manager gives each shell a link of its own under /run, which a reboot takes away.
  const program = thisProgram()
    .flat()
    .map((word) => (word.startsWith("/run/") ? realpathSync(word) : word));
  if (program.some((word) => word.includes("/_npx/")))
    complain(
      "warning: this program lies in npx's cache, which may be cleared (install it with npm install --global)",
    );
  const folder = configFolder(process.env);
  return {
    role: plan.role,
    name,
    start: [...program, plan.role, "--name", name, ...args],
    reload:
      control === "off" ? undefined : [...program, "reload", ...(control ? ["--control", control] : [name])],
    // The profiles, the default key and the state are then those that this shell sees.
    variables: { ...(folder && { XDG_CONFIG_HOME: dirname(folder) }), ...variables },
    secrets: { file: places.secrets, names: Object.keys(secrets) },
    drainTimeout: plan.drainTimeout,
  };
}

function forMachine(unit: Unit, plan: Plan, runAs: string | undefined): Unit {
  const user = runAs ?? userInfo().username;
  if (!/^\w[\w.@-]*$/.test(user) || spawnSync("id", [user]).status)
    throw notA("a user of this machine", user, "make one with: useradd --system NAME");
  const state = plan.options.state as string | undefined;
  const system = { user, state: state && resolve(state) };
  if (user !== userInfo().username) {
    const [what, remedy] = plan.profile ? ["profile", "--config"] : ["default key", "--key-file"];
    if (plan.profile ?? plan.defaultKeyFile)
      throw badConfig(`the ${what} is in a home that ${user} cannot read (give a copy with ${remedy})`);
    const { XDG_CONFIG_HOME, ...variables } = unit.variables;
    return { ...unit, variables, system };
  }
  // A server that has been run by hand keeps its identity and its members.
  const earlier = withDefaultState({}, unit.name, process.env).state as string | undefined;
  if (plan.role === "client" || state !== undefined || earlier === undefined || !existsSync(earlier))
    return { ...unit, system };
  return { ...unit, start: [...unit.start, "--state", earlier], system: { user, state: earlier } };
}

function advice(
  { defaultKeyFile }: Plan,
  { name, system }: Unit,
  files: string[],
  replaced: boolean,
): string[] {
  const systemctl = system ? "systemctl" : "systemctl --user";
  const service = `tunnel-${name}`;
  const start = replaced
    ? `${systemctl} enable ${service} && ${systemctl} restart ${service}`
    : `${systemctl} enable --now ${service}`;
  const keyless = defaultKeyFile !== undefined && !existsSync(defaultKeyFile);
  const foreign = system !== undefined && system.user !== userInfo().username;
  return [
    keyless && `Its first start makes the key ${defaultKeyFile}, unless you put the other side's there.`,
    system?.user === "root" && "It runs as root. --run-as USER would give it fewer rights.",
    foreign && `${system.user} must be able to read ${[...thisProgram().flat(), ...files].join(", ")}.`,
    !system && "To have it start at boot, and not only at login: loginctl enable-linger",
    `Next: ${systemctl} daemon-reload && ${start}`,
  ].filter((line) => typeof line === "string");
}
