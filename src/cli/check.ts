import { existsSync } from "node:fs";
import { type ConfigFile, readConfigFile } from "../config/file.js";
import { ROLES, type RoleName } from "../config/schema.js";
import type { OnExposed } from "../config/secrets.js";
import {
  clientLacks,
  clientSettings,
  clientValues,
  serverLacks,
  serverSettings,
  serverValues,
} from "../config/settings.js";
import type { Given } from "../config/validate.js";
import { fingerprint, generateKey } from "../crypto/key.js";
import { badConfig } from "../errors.js";
import { printable } from "../log/printable.js";
import { complain, Exit } from "./exit.js";
import { configPath, gather } from "./sources.js";

/** `tunnel check`: goes as far as each role would before it listens, and prints what the role would be given. */
export async function check(flags: Given): Promise<number> {
  const path = configPath(flags, process.env);
  if (path === undefined) throw badConfig("there is no file to check (give --config FILE)");
  const file = await readConfigFile(path);
  const lines: string[] = [];
  for (const role of file.sections.length > 0 ? file.sections : ROLES) {
    lines.push(`${role}:`, ...(await checkRole(role, flags, file)).map((line) => `  ${printable(line)}`));
  }
  process.stdout.write(`${lines.join("\n")}\nThe config is valid.\n`);
  return Exit.clean;
}

async function checkRole(role: RoleName, flags: Given, config: ConfigFile): Promise<string[]> {
  const { options, defaultKeyFile } = await gather(role, flags, process.env, config);
  const onExposed: OnExposed = (file) =>
    complain(`warning: other users can read ${file} (run chmod 600 on it)`);
  // A start would make the default key. A check makes nothing, so it goes on with one in memory.
  const unmade = defaultKeyFile !== undefined && !existsSync(defaultKeyFile);
  const given = unmade ? { ...options, keyFile: undefined, key: generateKey() } : options;
  const keyLine = (label: string, key: Buffer): string =>
    `${label}: ${unmade ? "will be made at the first start" : fingerprint(key)}`;

  const lines = listOptions(options);
  let lack: string | undefined;
  if (role === "server") {
    const values = serverValues(given);
    const { keys, perClient } = await serverSettings(values, onExposed);
    const entries = [options.clients].flat() as Given[];
    for (const [index, { name, key }] of keys.entries()) {
      lines.push(keyLine(perClient ? `key of ${name}` : "key", key));
      if (values.clients?.[index]?.policy === undefined) continue;
      const own = listOptions({ ...entries[index], name: undefined, keyFile: undefined });
      lines.push(`  in place of the server's targets and rules: ${own.join("; ")}`);
    }
    lack = serverLacks(values);
  } else {
    const values = clientValues(given);
    const { key, passwords } = await clientSettings(values, onExposed);
    lines.push(keyLine("key", key));
    if (passwords) lines.push(`proxy users: ${passwords.map(({ user }) => user).join(", ")}`);
    lack = clientLacks(values);
  }
  if (lack !== undefined) complain(`warning: without more flags, ${lack}`);
  return lines;
}

function listOptions(options: Given): string[] {
  return Object.entries(options)
    .filter(([name, value]) => value !== undefined && name !== "key" && name !== "clients")
    .map(([name, value]) => `${name}: ${[value].flat().join(", ")}`)
    .sort();
}
