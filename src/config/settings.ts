import { checkBareNames, checkOwnership, type Grants, policyOf } from "../access/grants.js";
import type { ClientSettings } from "../client/settings.js";
import { keyIdentity } from "../crypto/key.js";
import { badConfig } from "../errors.js";
import { formatAddress } from "../net/address.js";
import type { KeySettings, ServerSettings } from "../server/settings.js";
import { loadCertificate } from "./certificates.js";
import { type ClientEntry, validateClients } from "./clients.js";
import { defaultMaxBuffer } from "./memory.js";
import type { Values } from "./option.js";
import { TABLES } from "./schema.js";
import { keyFrom, type OnExposed, readKeyFile, readPasswordFile } from "./secrets.js";
import { sharesSitePort } from "./sites.js";
import { type Given, validate } from "./validate.js";
import { remotesOf } from "./web.js";

// From a role's merged options to its settings: the checks that span options, and the reading of secrets.

export type ServerValues = Values<typeof TABLES.server> & {
  key: unknown;
  clients: ClientEntry[] | undefined;
};
export type ClientValues = Values<typeof TABLES.client> & { key: unknown };

const byName = (name: string): string => name;

export function serverValues({ key, clients, ...given }: Given): ServerValues {
  const values = validate(TABLES.server, withDefaults(given), byName);
  const entries = clients === undefined ? undefined : validateClients(clients, byName, true);
  for (const grants of [values, ...(entries ?? []).flatMap((entry) => entry.policy ?? [])])
    checkTargets(grants);
  return { ...values, key, clients: entries };
}

export function checkTargets({ forward }: Grants): void {
  const twice = firstRepeat(forward.map(({ name, udp }) => (udp ? `${name}/udp` : name)));
  if (twice === "" || twice === "/udp")
    throw badConfig("there are two default targets (name one: --forward NAME=HOST:PORT)");
  if (twice !== undefined) throw badConfig(`two targets are named "${twice}" (check --forward)`);
}

export function clientValues({ key, ...given }: Given): ClientValues {
  const values = validate(TABLES.client, withDefaults(given), byName);
  const twice = firstRepeat(values.remote.map(formatAddress));
  if (twice !== undefined) throw badConfig(`the remote ${twice} is given twice (check --remote)`);
  const offered = firstRepeat([
    ...values.site.flatMap(({ site, schemes }) => schemes.map((scheme) => `${scheme}://${site}`)),
    ...values.publish.map(({ service }) => service),
  ]);
  if (offered !== undefined) throw badConfig(`${offered} is given twice (check --site and --publish)`);
  return { ...values, key };
}

/** What a server needs in order to start, and lacks. A reload may take every rule away. */
export function serverLacks(values: ServerValues): string | undefined {
  if (values.listen.length === 0) return "the server has nowhere to listen (give it --listen PORT)";
  const policies = values.clients?.map((entry) => entry.policy ?? values) ?? [values];
  const isEmpty = ({ forward, allow, allowReverse, allowSite, allowPublish }: Grants): boolean =>
    [forward, allow, allowReverse, allowSite, allowPublish].every(({ length }) => length === 0);
  if (policies.length === 0 || !policies.every(isEmpty)) return undefined;
  return "the server would refuse everything (give it --forward HOST:PORT, --allow or --allow-reverse)";
}

export function clientLacks({ remote, reverse, allow }: ClientValues): string | undefined {
  if (remote.length === 0) return "the client has no server to dial (give it --remote HOST:PORT)";
  if (allow.length > 0 || !reverse.some(({ target }) => target === "proxy")) return undefined;
  return "a --reverse port with no target is a proxy into this network, and may reach nothing yet (add --allow HOST:PORTS, such as --allow '192.168.1.0/24:*', or write PORT=HOST:PORT)";
}

export async function serverSettings(values: ServerValues, onExposed: OnExposed): Promise<ServerSettings> {
  const entries = values.clients ?? [{ ...values, name: "default", policy: values }];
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
      policy: policyOf(entry.policy, values),
      maxRate: maxRate === Infinity ? undefined : maxRate,
    });
  }
  checkOwnership(keys, values);
  const publishable = new Set(
    [values, ...keys.map(({ policy }) => policy)].flatMap((own) => [...own.allowPublish]),
  );
  for (const own of [values, ...entries.flatMap((entry) => entry.policy ?? [])]) {
    checkBareNames(own, values, (name) => publishable.has(name));
  }
  const { certificate, certificateNames } = await loadCertificate(values, onExposed);
  const shared = values.sites.some((site) => values.listen.some((link) => sharesSitePort(link, site)));
  const reservedNames = new Set(shared ? certificateNames : []);
  return {
    ...values,
    grants: values,
    certificate,
    reservedNames,
    keys,
    perClient: values.clients !== undefined,
  };
}

export async function clientSettings(values: ClientValues, onExposed: OnExposed): Promise<ClientSettings> {
  const { socksAuthFile } = values;
  const key = await keyOf(values, onExposed);
  return {
    ...values,
    key,
    credential: { key },
    remote: await remotesOf(values),
    reverse: [...values.reverse, ...values.site, ...values.publish],
    passwords: socksAuthFile === undefined ? undefined : await readPasswordFile(socksAuthFile, onExposed),
  };
}

async function keyOf(source: Pick<ClientEntry, "key" | "keyFile">, onExposed: OnExposed): Promise<Buffer> {
  const { key, keyFile } = source;
  if ((key === undefined) === (keyFile === undefined)) throw badConfig('give one of "key" and "keyFile"');
  return keyFile === undefined ? keyFrom(key, 'the "key" option') : readKeyFile(keyFile, onExposed);
}

function withDefaults(given: Given): Given {
  return given.maxBuffer === undefined ? { ...given, maxBuffer: defaultMaxBuffer() } : given;
}

function firstRepeat(names: string[]): string | undefined {
  const seen = new Set<string>();
  return names.find((name) => seen.size === seen.add(name).size);
}
