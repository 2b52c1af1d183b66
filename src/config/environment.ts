import { type RoleName, TABLES, type Table, variableOf } from "./schema.js";
import { likelySpelling, unquote } from "./spelling.js";
import { type Given, validate } from "./validate.js";

export type Environment = Record<string, string | undefined>;

/** The first descriptor that systemd passes. */
const FIRST_LISTEN_FD = 3;

/** An option's variable. One that is empty, or holds only a pair of quotes, is not set. */
export function readVariable(name: string, environment: Environment): string | undefined {
  const text = environment[variableOf(name)]?.trim() ?? "";
  return unquote(text) === "" ? undefined : text;
}

/** A role's options from `TUNNEL_…` variables. Commas separate a list. */
export function readEnvironment(role: RoleName, environment: Environment): Given {
  const table: Table = TABLES[role];
  const given: Given = {};
  for (const [name, option] of Object.entries(table)) {
    const text = readVariable(name, environment);
    if (text === undefined) continue;
    const bare = unquote(text);
    if (option.bare && /^(true|false)$/.test(bare)) given[name] = bare === "true";
    else if (option.list)
      given[name] = bare.split(option.separator ?? ",").filter((item) => item.trim() !== "");
    else given[name] = text;
  }
  validate(table, given, variableOf);
  return given;
}

/** Unknown variables cannot be errors, since Kubernetes sets `TUNNEL_PORT` and more for a Service of that name. */
export function misspelledVariables(environment: Environment): { variable: string; meant: string }[] {
  const names = [...Object.keys(TABLES.server), ...Object.keys(TABLES.client), "key", "config"];
  const known = names.map(variableOf);
  return Object.keys(environment).flatMap((variable) => {
    if (!variable.startsWith("TUNNEL_") || known.includes(variable)) return [];
    const meant = likelySpelling(variable.slice("TUNNEL_".length), names);
    return meant === undefined ? [] : { variable, meant: variableOf(meant) };
  });
}

/** The listening socket that a service manager has passed to this process, as a value for `listen`. */
export function inheritedSocket({ LISTEN_FDS, LISTEN_PID }: Environment): string | undefined {
  const forUs = !LISTEN_PID || Number(LISTEN_PID) === process.pid;
  return forUs && Number(LISTEN_FDS) >= 1 ? `fd:${FIRST_LISTEN_FD}` : undefined;
}
