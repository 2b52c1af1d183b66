import { dirname, isAbsolute, resolve } from "node:path";
import { badConfig } from "../errors.js";
import { validateClients } from "./clients.js";
import { parseJson } from "./json.js";
import type { Table } from "./option.js";
import { expandHome, expandPath } from "./paths.js";
import { ROLES, type RoleName, SHARED, TABLES } from "./schema.js";
import { readTextFile } from "./text-file.js";
import { type Given, isObject, type Place, unknownOption, validate } from "./validate.js";

const OPTIONS: Table = { ...TABLES.server, ...TABLES.client };

export interface ConfigFile {
  /** The roles that have a section. */
  sections: RoleName[];
  /** For each role, the shared options under its section's, with paths made absolute. */
  options: Record<RoleName, Given>;
}

/** Reads and validates the whole file, whichever role is asking: a typo in the other section is an error too. */
export async function readConfigFile(path: string): Promise<ConfigFile> {
  const { text } = await readTextFile(path, "config file", "check --config");
  const { value, place } = parseJson(text, path);
  if (!isObject(value)) throw badConfig(`${path}: expected an object, { … }`);
  const { server, client, ...shared } = anchor(value, dirname(resolve(path))) as Given;
  for (const name of Object.keys(shared)) {
    if (!Object.hasOwn(SHARED, name)) throw misplaced(name, [...Object.keys(SHARED), ...ROLES], place);
  }
  validate(SHARED, shared, place);

  const section = (role: RoleName, given: unknown = {}): Given => {
    if (!isObject(given)) throw badConfig(`${place(role)}: expected an object, { … }`);
    const inner: Place = (name) => place(`${role}.${name}`);
    const known = namesIn(role);
    for (const name of Object.keys(given)) if (!known.includes(name)) throw misplaced(name, known, inner);
    validate(TABLES[role], { ...given, clients: undefined }, inner);
    if (given.clients !== undefined) validateClients(given.clients, inner, false);
    return { ...shared, ...given };
  };
  return {
    sections: ROLES.filter((role) => value[role] !== undefined),
    options: { server: section("server", server), client: section("client", client) },
  };
}

function namesIn(role: RoleName): string[] {
  return [...Object.keys(TABLES[role]), ...(role === "server" ? ["clients"] : [])];
}

function misplaced(name: string, known: string[], place: Place): Error {
  const homes = ROLES.filter((role) => namesIn(role).includes(name));
  if (homes.length === 0) return unknownOption(name, known, place);
  return badConfig(`${place(name)}: this option belongs in the ${homes.join(" or ")} section`);
}

/** Makes the paths in options relative to a folder. */
export function anchor(value: unknown, folder: string, name = ""): unknown {
  if (Array.isArray(value)) return value.map((item) => anchor(item, folder, name));
  if (isObject(value)) {
    return Object.fromEntries(Object.entries(value).map(([key, inner]) => [key, anchor(inner, folder, key)]));
  }
  if (typeof value !== "string") return value;
  const text = value.trim();
  const kind = OPTIONS[name]?.path;
  if (kind === "file") return text && resolve(folder, expandPath(text, folder));
  if (kind !== "socket") return value;
  return text.replace(/(?<=^(?:[^=]*=)?unix:).+/s, (given) => {
    const path = expandHome(given, folder);
    return isAbsolute(path) ? path : `${folder}/${path}`;
  });
}
