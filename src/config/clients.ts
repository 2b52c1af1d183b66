import { badConfig } from "../errors.js";
import type { Values } from "./option.js";
import { CLIENT_ENTRY, POLICY } from "./schema.js";
import { type Given, isObject, type Place, validate } from "./validate.js";

/** Each junk hello is tried against every key, so the list has a bound. */
const MAX_CLIENTS = 10_000;

export interface ClientEntry {
  name: string;
  keyFile: string | undefined;
  /** Only the library can give the key itself. */
  key: unknown;
  /** In place of a shared key. */
  publicKey?: string | undefined;
  maxRate: number | undefined;
  /** In place of the server's, whole. */
  policy: Values<typeof POLICY> | undefined;
}

/** Validates `server.clients`. `place` is asked about paths such as `clients[0].name`. */
export function validateClients(given: unknown, place: Place, allowKeys: boolean): ClientEntry[] {
  const entries: unknown[] = [given].flat();
  if (entries.length > MAX_CLIENTS) throw badConfig(`${place("clients")}: more than ${MAX_CLIENTS} entries`);
  const names = new Set<string>();
  return entries.map((entry, index) => {
    const path = Array.isArray(given) ? `clients[${index}]` : "clients";
    if (!isObject(entry)) throw badConfig(`${place(path)}: expected { "name": …, "keyFile": … }`);
    const options: Given = allowKeys ? { ...entry, key: undefined } : entry;
    const { name, keyFile, publicKey, maxRate, ...policy } = validate(CLIENT_ENTRY, options, (inner) =>
      place(`${path}.${inner}`),
    );
    if (name === undefined || (keyFile ?? entry.key ?? publicKey) === undefined) {
      throw badConfig(`${place(path)}: each client needs a "name" and a "keyFile" or a "publicKey"`);
    }
    if (publicKey !== undefined && (keyFile ?? entry.key) !== undefined) {
      throw badConfig(`${place(path)}: "${name}" has both a shared key and a "publicKey" (give one)`);
    }
    if (names.has(name)) throw badConfig(`${place(`${path}.name`)}: two clients are named "${name}"`);
    names.add(name);
    return {
      name,
      keyFile,
      key: entry.key,
      publicKey,
      maxRate,
      policy: hasOwnRules(entry) ? policy : undefined,
    };
  });
}

/** Even an empty rule counts, and then grants nothing. */
export function hasOwnRules(given: Given): boolean {
  return Object.keys(POLICY).some((option) => given[option] !== undefined);
}
