import { type Environment, readEnvironment, readVariable, withInherited } from "../config/environment.js";
import { type ConfigFile, readConfigFile } from "../config/file.js";
import { expandPath } from "../config/paths.js";
import { flagOf, type RoleName, SERVER, TABLES } from "../config/schema.js";
import { keyFrom } from "../config/secrets.js";
import { type Given, validate } from "../config/validate.js";
import { badConfig } from "../errors.js";
import { defaultKeyFile } from "./key-file.js";
import { existingProfilePath, onlyClientProfile } from "./profiles.js";

export interface Gathered {
  options: Given;
  /** The profile that was the config file: the one in `--profile`, or a client's only one. */
  profile: string | undefined;
  /** Set if no source named a key, so that `options.keyFile` is the default one. */
  defaultKeyFile: string | undefined;
}

export function configPath(flags: Given, environment: Environment): string | undefined {
  if (flags.profile !== undefined) {
    if (flags.config !== undefined)
      throw badConfig("--profile and --config both name a config file (give one)");
    return existingProfilePath(flags.profile as string, environment);
  }
  const path = (flags.config as string | undefined) ?? readVariable("config", environment);
  return path && expandPath(path);
}

/**
 * A role's options: flags over the environment over the file. A list is replaced whole. Flags that only the command
 * has are left out. `file` saves reading it again.
 */
export async function gather(
  role: RoleName,
  flags: Given,
  environment: Environment,
  file?: ConfigFile,
): Promise<Gathered> {
  const fromFlags = Object.fromEntries(Object.entries(flags).filter(([name]) => name in TABLES[role]));
  validate(TABLES[role], fromFlags, flagOf);
  const fromEnvironment = readEnvironment(role, environment);
  const lost =
    role === "client" && !(fromFlags.remote ?? fromEnvironment.remote ?? configPath(flags, environment));
  const profile = lost ? await onlyClientProfile(environment) : (flags.profile as string | undefined);
  const path = configPath({ ...flags, profile }, environment);
  const fromFile: Given = path === undefined ? {} : (file ?? (await readConfigFile(path))).options[role];
  const options = { ...fromFile, ...fromEnvironment, ...fromFlags };
  const sharesNoKey =
    role === "server"
      ? validate({ membersOnly: SERVER.membersOnly }, { membersOnly: options.membersOnly }, flagOf)
          .membersOnly
      : (options.identity ?? options.serverKey) !== undefined;
  if (role === "server") options.listen = withInherited(options.listen, environment);
  // The library leaves the proxy variables alone unless it is told otherwise.
  else options.via ??= "environment";
  if (sharesNoKey) {
    // An image sets TUNNEL_KEY_FILE for all who run it, so only a flag or the file can be at odds with this.
    const keyFile = fromFlags.keyFile ?? fromFile.keyFile;
    return { options: { ...options, keyFile }, profile, defaultKeyFile: undefined };
  }
  return { ...withKey(options, fromFlags, environment), profile };
}

function withKey(options: Given, flags: Given, environment: Environment): Omit<Gathered, "profile"> {
  if (options.clients !== undefined) return { options, defaultKeyFile: undefined };
  const keyText = readVariable("key", environment);
  if (keyText !== undefined && flags.keyFile === undefined) {
    const key = keyFrom(keyText, "TUNNEL_KEY");
    return { options: { ...options, key, keyFile: undefined }, defaultKeyFile: undefined };
  }
  const fallback = options.keyFile === undefined ? defaultKeyFile(environment) : undefined;
  return { options: { ...options, keyFile: options.keyFile ?? fallback }, defaultKeyFile: fallback };
}
