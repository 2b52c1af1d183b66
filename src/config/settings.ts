import type { ClientSettings } from "../client/settings.js";
import { keyIdentity } from "../crypto/key.js";
import { badConfig } from "../errors.js";
import { formatAddress } from "../net/address.js";
import type { Endpoint } from "../protocol/endpoint.js";
import type { Policy } from "../server/access.js";
import type { KeySettings, ServerSettings } from "../server/settings.js";
import { type ClientEntry, validateClients } from "./clients.js";
import type { Values } from "./option.js";
import { type POLICY, TABLES } from "./schema.js";
import { keyFrom, type OnExposed, readKeyFile, readPasswordFile } from "./secrets.js";
import { type Given, validate } from "./validate.js";
import { certificateOf, remotesOf } from "./web.js";

// From a role's merged options to its settings: the checks that span options, and the reading of secrets.

export type ServerValues = Values<typeof TABLES.server> & {
  key: unknown;
  clients: ClientEntry[] | undefined;
};
export type ClientValues = Values<typeof TABLES.client> & { key: unknown };

const byName = (name: string): string => name;

export function serverValues({ key, clients, ...given }: Given): ServerValues {
  const values = validate(TABLES.server, given, byName);
  const entries = clients === undefined ? undefined : validateClients(clients, byName, true);
  for (const policy of [values, ...(entries ?? []).flatMap((entry) => entry.policy ?? [])]) {
    const twice = firstRepeat(policy.forward.map(({ name, udp }) => (udp ? `${name}/udp` : name)));
    if (twice === "" || twice === "/udp")
      throw badConfig("there are two default targets (name one: --forward NAME=HOST:PORT)");
    if (twice !== undefined) throw badConfig(`two targets are named "${twice}" (check --forward)`);
  }
  return { ...values, key, clients: entries };
}

export function clientValues({ key, ...given }: Given): ClientValues {
  const values = validate(TABLES.client, given, byName);
  const twice = firstRepeat(values.remote.map(formatAddress));
  if (twice !== undefined) throw badConfig(`the remote ${twice} is given twice (check --remote)`);
  return { ...values, key };
}

/** What a server needs in order to start, and lacks. A reload may take every rule away. */
export function serverLacks(values: ServerValues): string | undefined {
  if (values.listen.length === 0) return "the server has nowhere to listen (give it --listen PORT)";
  const policies = values.clients?.map((entry) => entry.policy ?? values) ?? [values];
  const isEmpty = ({ forward, allow, allowReverse }: Values<typeof POLICY>): boolean =>
    forward.length + allow.length + allowReverse.length === 0;
  if (policies.length === 0 || !policies.every(isEmpty)) return undefined;
  return "the server would refuse everything (give it --forward HOST:PORT, --allow or --allow-reverse)";
}

export function clientLacks({ remote }: ClientValues): string | undefined {
  return remote.length === 0 ? "the client has no server to dial (give it --remote HOST:PORT)" : undefined;
}

export async function serverSettings(values: ServerValues, onExposed: OnExposed): Promise<ServerSettings> {
  const entries = values.clients ?? [{ ...values, name: "default", policy: undefined }];
  const owners = new Map<string, string>();
  const keys: KeySettings[] = [];
  for (const entry of entries) {
    const key = await keyOf(entry, onExposed);
    const identity = keyIdentity(key);
    const owner = owners.get(identity);
    if (owner !== undefined) {
      throw badConfig(`the clients "${owner}" and "${entry.name}" have one key (give each its own)`);
    }
    owners.set(identity, entry.name);
    const maxRate = entry.maxRate ?? values.maxRate;
    keys.push({
      name: entry.name,
      key,
      policy: policyOf(entry.policy ?? values),
      maxRate: maxRate === Infinity ? undefined : maxRate,
    });
  }
  const certificate = await certificateOf(values, onExposed);
  return { ...values, certificate, keys, perClient: values.clients !== undefined };
}

export async function clientSettings(values: ClientValues, onExposed: OnExposed): Promise<ClientSettings> {
  const { socksAuthFile } = values;
  return {
    ...values,
    key: await keyOf(values, onExposed),
    remote: await remotesOf(values),
    passwords: socksAuthFile === undefined ? undefined : await readPasswordFile(socksAuthFile, onExposed),
  };
}

async function keyOf(source: Pick<ClientEntry, "key" | "keyFile">, onExposed: OnExposed): Promise<Buffer> {
  const { key, keyFile } = source;
  if ((key === undefined) === (keyFile === undefined)) throw badConfig('give one of "key" and "keyFile"');
  return keyFile === undefined ? keyFrom(key, 'the "key" option') : readKeyFile(keyFile, onExposed);
}

function policyOf({ forward, allow, allowReverse, allowBind }: Values<typeof POLICY>): Policy {
  return {
    targets: new Map(forward.filter(({ udp }) => !udp).map(({ name, target }) => [name, target])),
    udpTargets: new Map(
      forward.filter(({ udp }) => udp).map(({ name, target }) => [name, target as Endpoint]),
    ),
    allow,
    allowReverse,
    allowBind,
  };
}

function firstRepeat(names: string[]): string | undefined {
  const seen = new Set<string>();
  return names.find((name) => seen.size === seen.add(name).size);
}
