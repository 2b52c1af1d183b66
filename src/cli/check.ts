import { existsSync } from "node:fs";
import { type Claim, clientClaims, findClash, reverseClaims, serverClaims } from "../config/clashes.js";
import { misspelledVariables } from "../config/environment.js";
import { type ConfigFile, readConfigFile } from "../config/file.js";
import type { Table } from "../config/option.js";
import { POLICY, ROLES, type RoleName, TABLES } from "../config/schema.js";
import { clientLacks, clientSettings, clientValues, serverLacks, serverValues } from "../config/settings.js";
import { showRate } from "../config/units.js";
import type { Given } from "../config/validate.js";
import { fingerprint, generateKey } from "../crypto/key.js";
import { sodiumReady } from "../crypto/sodium.js";
import { badConfig } from "../errors.js";
import { printable } from "../log/printable.js";
import { readRoster } from "../members/roster.js";
import { formatAddress } from "../net/address.js";
import { formatProxy } from "../web/settings.js";
import { complain, Exit, warnOfExposed } from "./exit.js";
import { withDefaultState } from "./key-file.js";
import { print } from "./output.js";
import { configPath, gather } from "./sources.js";

interface Checked {
  lines: string[];
  lack: string | undefined;
  /** What it would listen on: on its own machine, and on the server's. */
  claims: [here: Claim[], there: Claim[]];
}

type ShowKey = (key: Buffer) => string;

/** `tunnel check`: goes as far as each role would before it listens, and prints what the role would be given. */
export async function check(flags: Given, argument: string | undefined): Promise<number> {
  if (argument !== undefined && flags.config !== undefined)
    throw badConfig("there are two files to check (give one)");
  const path = configPath({ ...flags, config: argument ?? flags.config }, process.env);
  if (path === undefined) throw badConfig("there is no file to check (give --config FILE)");
  const [file] = await Promise.all([readConfigFile(path), sodiumReady()]);
  for (const { variable, meant } of misspelledVariables(process.env)) {
    complain(`warning: ${variable} is ignored (did you mean ${meant}?)`);
  }

  const output: string[] = [];
  const everyClaim: Claim[][] = [];
  for (const role of file.sections.length > 0 ? file.sections : ROLES) {
    const { lines, lack, claims } = await checkRole(role, path, file, flags.profile as string | undefined);
    const clash = findClash(claims[0]) ?? findClash(claims[1]);
    if (clash !== undefined) throw badConfig(`${path}: ${clash} (give one of them another)`);
    if (lack !== undefined) complain(`warning: without more flags, ${lack}`);
    output.push(`${role}:`, ...lines.map((line) => `  ${printable(line)}`));
    everyClaim.push(...claims);
  }
  // One file may well serve two machines.
  const clash = file.sections.length > 1 && findClash(everyClaim.flat());
  if (clash) complain(`warning: if both roles run on one machine, ${clash}`);
  await print(`${output.join("\n")}\nThe config is valid.\n`);
  return Exit.clean;
}

async function checkRole(
  role: RoleName,
  path: string,
  file: ConfigFile,
  name: string = role,
): Promise<Checked> {
  const { options, defaultKeyFile } = await gather(role, { config: path }, process.env, file);
  const checkOptions = (given: Given, showKey: ShowKey): Promise<Checked> =>
    role === "server" ? checkServer(given, showKey, name) : checkClient(given, showKey);
  if (defaultKeyFile === undefined || existsSync(defaultKeyFile)) return checkOptions(options, fingerprint);
  // A start would make the default key. A check makes nothing, so it goes on with one in memory.
  const standIn = { ...options, keyFile: undefined, key: generateKey() };
  return checkOptions(standIn, () => `will be made at the first start, in ${defaultKeyFile}`);
}

async function checkServer(given: Given, showKey: ShowKey, processName: string): Promise<Checked> {
  const values = serverValues(withDefaultState(given, processName, process.env));
  const { config, settings, state, entries } = await readRoster(values, warnOfExposed);
  const lines = understood(TABLES.server, values, given);
  if (settings.identity) lines.push(`public key: ${fingerprint(settings.identity.publicKey)}`);
  if (state?.exists) {
    const count = (kind: string): number => entries.filter((entry) => entry.kind === kind).length;
    lines.push(`members: ${count("member")}, and ${count("invitation")} invited, in ${state.listPath}`);
  }
  for (const [index, { name, key, member }] of config.settings.keys.entries()) {
    const entry = values.clients?.[index];
    lines.push(`${member ? "public " : ""}${entry ? `key of ${name}` : "key"}: ${showKey(key)}`);
    if (entry?.maxRate !== undefined) lines.push(`  maxRate: ${showRate(entry.maxRate)}`);
    if (entry?.policy === undefined) continue;
    const own = understood(POLICY, entry.policy, [given.clients].flat()[index] as Given);
    lines.push(`  in place of the server's targets and rules: ${own.join("; ") || "none"}`);
  }
  return { lines, lack: serverLacks(values), claims: [serverClaims(values), []] };
}

async function checkClient(given: Given, showKey: ShowKey): Promise<Checked> {
  const values = clientValues(given);
  const { key, credential, passwords, remote } = await clientSettings(values, warnOfExposed);
  const lines = [
    ...remote.map(
      (each) => `remote: ${formatAddress(each)}${each.via ? ` via ${formatProxy(each.via)}` : ""}`,
    ),
    ...understood(TABLES.client, values, {
      ...given,
      remote: undefined,
      via: undefined,
      serverKey: undefined,
    }),
    ...("serverKey" in credential
      ? [`public key: ${fingerprint(key)}`, `serverKey: ${fingerprint(credential.serverKey)}`]
      : [`key: ${showKey(key)}`]),
  ];
  if (passwords)
    lines.push(
      `proxy users: ${passwords.map(({ user }) => user).join(", ") || "none, so nobody is admitted"}`,
    );
  return { lines, lack: clientLacks(values), claims: [clientClaims(values), reverseClaims(values)] };
}

/** A line for each value of each option that was given. The text that was given may hold a secret, so none is shown. */
function understood(table: Table, values: object, given: Given): string[] {
  return Object.entries(table).flatMap(([name, { list, show = String }]) => {
    const value = (values as Given)[name];
    if (given[name] === undefined || value === undefined) return [];
    return ((list ? value : [value]) as never[]).map((each) => `${name}: ${show(each)}`);
  });
}
