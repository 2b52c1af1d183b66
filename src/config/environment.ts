import { formatAddress } from "../net/address.js";
import type { Table } from "./option.js";
import { flagOf, type RoleName, TABLES, variableOf } from "./schema.js";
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
  const names = [...Object.keys(TABLES.server), ...Object.keys(TABLES.client), "key", "config", "control"];
  const known = names.map(variableOf);
  return Object.keys(environment).flatMap((variable) => {
    if (!variable.startsWith("TUNNEL_") || known.includes(variable)) return [];
    const meant = likelySpelling(variable.slice("TUNNEL_".length), names);
    return meant === undefined ? [] : { variable, meant: variableOf(meant) };
  });
}

/**
 * A server's `listen` with the sockets that a service manager has passed. Those that no entry names take the
 * places of the other entries, in order, and keep their scheme and path. Any that are left over are plain.
 */
export function withInherited(listen: unknown, environment: Environment): unknown {
  const descriptors = inheritedSockets(environment);
  if (descriptors.length === 0) return listen;
  const entries = validate({ listen: TABLES.server.listen }, { listen }, flagOf).listen;
  const free = descriptors.filter((fd) => !entries.some((entry) => "fd" in entry && entry.fd === fd));
  const placed = entries.map((entry) => {
    const fd = "fd" in entry ? undefined : free.shift();
    return fd === undefined ? entry : { fd, web: entry.web };
  });
  return [...placed, ...free.map((fd) => ({ fd }))].map(formatAddress);
}

/** The descriptors of the listening sockets that a service manager has passed to this process. */
function inheritedSockets({ LISTEN_FDS = "", LISTEN_PID }: Environment): number[] {
  const forUs = !LISTEN_PID || Number(LISTEN_PID) === process.pid;
  const length = forUs && /^\d{1,4}$/.test(LISTEN_FDS) ? Number(LISTEN_FDS) : 0;
  return Array.from({ length }, (_, index) => FIRST_LISTEN_FD + index);
}
