import { checkBareNames, checkOwnership, type Grants, policyOf } from "../access/grants.js";
import type { ClientSettings } from "../client/settings.js";
import { keyIdentity } from "../crypto/key.js";
import { badConfig } from "../errors.js";
import { formatAddress } from "../net/address.js";
import type { KeySettings, ServerSettings } from "../server/settings.js";
import { sharesSitePort } from "../web/settings.js";
import { loadCertificate } from "./certificates.js";
import { type ClientEntry, validateClients } from "./clients.js";
import { defaultMaxBuffer } from "./memory.js";
import type { Values } from "./option.js";
import { TABLES } from "./schema.js";
import {
  keyFrom,
  type OnExposed,
  publicKeyFrom,
  readIdentityFile,
  readKeyFile,
  readPasswordFile,
} from "./secrets.js";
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
  const shared = [{ ...values, key, name: undefined }, ...(entries ?? [])].find(hasSharedKey);
  if (values.membersOnly && shared) {
    const which = shared.name === undefined ? "--key-file gives one" : `the client "${shared.name}" has one`;
    throw badConfig(`--members-only accepts no shared key, and ${which} (leave one of them out)`);
  }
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
  if (values.identity !== undefined && hasSharedKey({ ...values, key }))
    throw badConfig(
      "a client has either an --identity or a shared key in --key-file (leave one of them out)",
    );
  return { ...values, key };
}

/** What a server needs in order to start, and lacks. A reload may take every rule away. */
export function serverLacks(values: ServerValues): string | undefined {
  if (values.listen.length === 0) return "the server has nowhere to listen (give it --listen PORT)";
  const policies = values.clients?.map((entry) => entry.policy ?? values) ?? [values];
  const isEmpty = ({ forward, allow, allowReverse, allowSite, allowPublish }: Grants): boolean =>
    [forward, allow, allowReverse, allowSite, allowPublish].every(({ length }) => length === 0);
  if (values.membersOnly || policies.length === 0 || !policies.every(isEmpty)) return undefined;
  return "the server would refuse everything (give it --forward HOST:PORT, --allow or --allow-reverse)";
}

export function clientLacks({ remote, reverse, allow }: ClientValues): string | undefined {
  if (remote.length === 0) return "the client has no server to dial (give it --remote HOST:PORT)";
  if (allow.length > 0 || !reverse.some(({ target }) => target === "proxy")) return undefined;
  return "a --reverse port with no target is a proxy into this network, and may reach nothing yet (add --allow HOST:PORTS, such as --allow '192.168.1.0/24:*', or write PORT=HOST:PORT)";
}

/** The config's own keys, without the list of members. `published` holds the names that members may publish. */
export async function serverSettings(
  values: ServerValues,
  onExposed: OnExposed,
  published: string[] = [],
): Promise<ServerSettings> {
  const entries: ClientEntry[] =
    values.clients ?? (values.membersOnly ? [] : [{ ...values, name: "default", policy: values }]);
  const owners = new Map<string, string>();
  const keys: KeySettings[] = [];
  for (const entry of entries) {
    const key =
      entry.publicKey === undefined
        ? await keyOf(entry, onExposed)
        : publicKeyFrom(entry.publicKey, `the "publicKey" of "${entry.name}"`);
    const identity = keyIdentity(key);
    const owner = owners.get(identity);
    if (owner !== undefined) {
      throw badConfig(`the clients "${owner}" and "${entry.name}" have one key (give each its own)`);
    }
    owners.set(identity, entry.name);
    keys.push({
      name: entry.name,
      key,
      ...(entry.publicKey && { member: true }),
      ...rightsOf(entry, values),
    });
  }
  checkOwnership(keys, values);
  const publishable = new Set(
    [values, ...keys.map(({ policy }) => policy)].flatMap((own) => [...own.allowPublish]).concat(published),
  );
  for (const own of [values, ...entries.flatMap((entry) => entry.policy ?? [])]) {
    checkBareNames(own, values, (name) => publishable.has(name));
  }
  const { certificate, certificateNames } = await loadCertificate(values, onExposed);
  const shared = values.sites.some((site) => values.listen.some((link) => sharesSitePort(link, site)));
  const reservedNames = new Set(shared ? certificateNames : []);
  return {
    ...values,
    certificate,
    reservedNames,
    keys,
    identity: values.identity === undefined ? undefined : await readIdentityFile(values.identity, onExposed),
    perClient: values.clients !== undefined,
  };
}

/** What a key may reach and how fast: by its own rules, or else by the server's. */
export function rightsOf(
  own: { policy: Grants | undefined; maxRate: number | undefined },
  server: ServerValues,
): Pick<KeySettings, "policy" | "maxRate"> {
  const maxRate = own.maxRate ?? server.maxRate;
  return { policy: policyOf(own.policy, server), maxRate: maxRate === Infinity ? undefined : maxRate };
}

export async function clientSettings(values: ClientValues, onExposed: OnExposed): Promise<ClientSettings> {
  const { socksAuthFile } = values;
  const credential = await credentialOf(values, onExposed);
  return {
    ...values,
    key: "key" in credential ? credential.key : credential.identity.publicKey,
    credential,
    remote: await remotesOf(values),
    reverse: [...values.reverse, ...values.site, ...values.publish],
    passwords: socksAuthFile === undefined ? undefined : await readPasswordFile(socksAuthFile, onExposed),
  };
}

async function credentialOf(
  values: ClientValues,
  onExposed: OnExposed,
): Promise<ClientSettings["credential"]> {
  if (values.identity === undefined) {
    if (values.serverKey === undefined) return { key: await keyOf(values, onExposed) };
    throw badConfig("--server-key needs --identity FILE (make one with: tunnel keygen --identity FILE)");
  }
  const identity = await readIdentityFile(values.identity, onExposed);
  if (values.serverKey === undefined)
    throw badConfig("--identity needs --server-key (on the server, tunnel pubkey FILE prints it)");
  const serverKey = publicKeyFrom(values.serverKey, "--server-key");
  if (!serverKey.equals(identity.publicKey)) return { identity, serverKey };
  throw badConfig(
    "--server-key is the public key of this --identity (each side needs an identity of its own)",
  );
}

function hasSharedKey({ key, keyFile }: Pick<ClientEntry, "key" | "keyFile">): boolean {
  return (key ?? keyFile) !== undefined;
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
