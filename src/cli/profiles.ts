import { existsSync, readdirSync } from "node:fs";
import { join } from "node:path";
import type { Environment } from "../config/environment.js";
import { readConfigFile } from "../config/file.js";
import { configFolder } from "../config/paths.js";
import { badConfig, notA } from "../errors.js";

/** It becomes part of a path, which for a socket must be short. */
const NAME = /^\w[\w.-]{0,39}$/;
const SUFFIX = ".json";

/** The name of a profile, or of a running tunnel. */
export function tunnelName(text: string): string {
  if (NAME.test(text)) return text;
  throw notA("a name", text, "use up to 40 letters, digits, dots, dashes and underscores");
}

/** Where a profile is, or would be saved. */
export function profilePath(name: string, environment: Environment): string {
  const folder = configFolder(environment);
  if (folder === undefined) throw badConfig("there is no home folder to keep profiles in (set HOME)");
  return join(folder, "profiles", tunnelName(name) + SUFFIX);
}

export function profileNames(environment: Environment): string[] {
  const folder = configFolder(environment);
  try {
    return (folder === undefined ? [] : readdirSync(join(folder, "profiles")))
      .filter((file) => file.endsWith(SUFFIX) && NAME.test(file.slice(0, -SUFFIX.length)))
      .map((file) => file.slice(0, -SUFFIX.length))
      .sort();
  } catch {
    return [];
  }
}

export function existingProfilePath(name: string, environment: Environment): string {
  const path = profilePath(name, environment);
  if (existsSync(path)) return path;
  const others = profileNames(environment).join(", ");
  throw badConfig(
    `there is no profile ${path} (${others ? `choose from ${others}` : "save a config file there"})`,
  );
}

/** The profile for a client that was given no remote. A server's profile does not count, and a damaged one does. */
export async function onlyClientProfile(environment: Environment): Promise<string | undefined> {
  const names: string[] = [];
  for (const name of profileNames(environment)) {
    const file = await readConfigFile(profilePath(name, environment)).catch(() => undefined);
    if (file === undefined || file.options.client.remote !== undefined) names.push(name);
  }
  if (names.length <= 1) return names[0];
  throw badConfig(
    `there are several profiles: ${names.join(", ")} (choose one with --profile, or give --remote)`,
  );
}
