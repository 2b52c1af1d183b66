import { resolve } from "node:path";
import { isDeepStrictEqual } from "node:util";
import { readEnvironment, readVariable } from "../../config/environment.js";
import { anchor } from "../../config/file.js";
import type { Option, Table } from "../../config/option.js";
import { flagOf, TABLES, variableOf } from "../../config/schema.js";
import { type Given, validate } from "../../config/validate.js";
import { badConfig } from "../../errors.js";
import type { Plan } from "../plan.js";
import { configPath } from "../sources.js";
import { controlOption } from "../tunnels.js";

/** What a role's flags and variables come to for a process that has neither this shell nor its folder. */
export interface Invocation {
  args: string[];
  variables: Record<string, string>;
  /** Variables too, but for a file that no other user can read. */
  secrets: Record<string, string>;
  /** What the arguments name for reading. */
  files: string[];
  control: string | undefined;
}

const PROXY_VARIABLES = /^(https?|all|no)_proxy$/i;
const AUTHORITY_VARIABLES = /^(SSL_CERT_FILE|SSL_CERT_DIR|CURL_CA_BUNDLE|NODE_EXTRA_CA_CERTS)$/;
/** A URL with a password, or with a query. */
const MAY_HOLD_SECRET = /[@?]/;

export function invocationOf(plan: Plan, flags: Given): Invocation {
  const { role, options, profile } = plan;
  const table: Table = TABLES[role];
  const invocation: Invocation = { args: [], variables: {}, secrets: {}, files: [], control: undefined };
  const { args, variables, secrets, files } = invocation;

  const config = profile === undefined ? configPath(flags, process.env) : undefined;
  if (profile !== undefined) args.push("--profile", profile);
  if (config !== undefined) args.push("--config", resolve(config));
  if (config !== undefined) files.push(resolve(config));

  const given = { ...readEnvironment(role, process.env), ...flags };
  for (const [name, option] of Object.entries(table)) {
    // A key file in a variable gives way to TUNNEL_KEY and to an identity, which a flag would not.
    if (given[name] === undefined || !isDeepStrictEqual(given[name], options[name])) continue;
    const texts = [anchor(given[name], process.cwd(), name)].flat().map(String);
    const { [name]: value } = validate(
      { [name]: option },
      { [name]: option.list ? texts : texts[0] },
      flagOf,
    );
    if (option.placeholder === undefined)
      args.push(value ? flagOf(name) : flagOf(name).replace("--", "--no-"));
    else if (isSecret(name, option, texts)) secrets[variableOf(name)] = asVariable(plan, name, texts);
    else args.push(...texts.flatMap((text) => [flagOf(name), text]));
    if (option.placeholder === "FILE") files.push(...texts);
  }
  if (options.key !== undefined) secrets.TUNNEL_KEY = readVariable("key", process.env) as string;

  const control = controlOption(flags);
  invocation.control = control === undefined || control === "off" ? control : resolve(control);
  if (invocation.control !== undefined) args.push("--control", invocation.control);

  if (![options.remote].flat().some((remote) => String(remote).includes("://"))) return invocation;
  for (const [name, value] of Object.entries(process.env)) {
    if (value && AUTHORITY_VARIABLES.test(name)) variables[name] = resolve(value);
    if (value && PROXY_VARIABLES.test(name) && options.via === "environment")
      (MAY_HOLD_SECRET.test(value) ? secrets : variables)[name] = value;
  }
  return invocation;
}

function isSecret(name: string, { path }: Option, texts: string[]): boolean {
  return name === "header" || (path === undefined && texts.some((text) => MAY_HOLD_SECRET.test(text)));
}

function asVariable({ role }: Plan, name: string, texts: string[]): string {
  const text = texts.join(name === "header" ? "\n" : ",");
  try {
    if (isDeepStrictEqual([readEnvironment(role, { [variableOf(name)]: text })[name]].flat(), texts))
      return text;
  } catch {
    // Its parts are no values by themselves, and the complaint could quote one.
  }
  throw badConfig(
    `${flagOf(name)} may hold a secret, and has a comma that a variable cannot keep (put it in a config file)`,
  );
}
