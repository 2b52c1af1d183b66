import { type Command, Option as Flag } from "commander";
import type { Option } from "../config/option.js";
import { flagOf, TABLES } from "../config/schema.js";
import type { Given } from "../config/validate.js";
import { switchValue } from "../config/values.js";
import { badConfig } from "../errors.js";
import type { CommandSpec } from "./command-spec.js";
import { PROCESS_FLAGS } from "./common-flags.js";
import { FLAG_GROUPS } from "./help-groups.js";

const SHORT_FLAGS: Record<string, string> = { config: "-c", keyFile: "-i", background: "-f", verbose: "-v" };
/** ssh's. */
const CLIENT_SHORT_FLAGS: Record<string, string> = { listen: "-L", reverse: "-R", socks: "-D", stdio: "-W" };
/** ssh's flags for having no shell, which a tunnel never has. */
const IDLE_FLAGS = ["-N", "-T"];
/** Each role has it. */
export const VERBOSE = { long: "--verbose", syntax: "-v, --verbose", help: "the same as --log-level debug" };

/** A flag as help, the man page and completion show it. */
export interface ShownFlag {
  name: string;
  option: Option;
  long: string;
  short: string | undefined;
  /** As in `-c, --config <FILE>`. */
  syntax: string;
  help: string;
}

/** A command's flags under their headings. Those that it passes on to a role come last, under no heading. */
export function flagGroups(
  command: string,
  { flags, common, wraps }: CommandSpec,
): [heading: string | undefined, flags: ShownFlag[]][] {
  const left = new Set(Object.keys(flags));
  const groups: [string | undefined, string[]][] = common
    ? [["Common options", common], ...Object.entries(FLAG_GROUPS)]
    : [];
  const passedOn = wraps ? Object.keys({ ...TABLES[wraps], ...PROCESS_FLAGS }) : [];
  groups.push(["Options", [...left].filter((name) => !passedOn.includes(name))], [undefined, passedOn]);
  return groups.flatMap(([heading, names]) => {
    const shown = names
      .filter((name) => left.delete(name))
      .map((name) => showFlag(wraps ?? command, name, flags[name] as Option));
    return shown.length === 0 ? [] : [[heading, shown]];
  });
}

export function wrapsHelp(role: string): string {
  return `It also takes the options of tunnel ${role}, such as --profile and --name.`;
}

function showFlag(command: string, name: string, option: Option): ShownFlag {
  const { placeholder, help, list, bare, default: fallback } = option;
  const long = flagOf(name);
  const short = SHORT_FLAGS[name] ?? (command === "client" ? CLIENT_SHORT_FLAGS[name] : undefined);
  const spellings = short ? `${short}, ${long}` : long;
  if (placeholder === undefined) return { name, option, long, short, syntax: spellings, help };
  const syntax = `${spellings} ${bare ? placeholder : `<${placeholder}>`}`;
  const note = list ? " (can repeat)" : fallback === undefined ? "" : ` (default: ${fallback})`;
  return { name, option, long, short, syntax, help: help + note };
}

/** Adds a command's flags. They get no defaults here, so that the other sources can show through. */
export function addFlags(command: Command, spec: CommandSpec): void {
  const role = spec.wraps ?? (spec.common && command.name());
  for (const [index, [heading, flags]] of flagGroups(command.name(), spec).entries()) {
    if (heading !== undefined) command.optionsGroup(`${heading}:`);
    for (const flag of flags) addFlag(command, flag, heading === undefined);
    if (index === 0 && role) addShorthands(command, role);
  }
}

function addShorthands(command: Command, role: string): void {
  command.addOption(new Flag(VERBOSE.syntax, VERBOSE.help).implies({ logLevel: "debug" }));
  command.addOption(new Flag("-q, --quiet").implies({ logLevel: "error" }).hideHelp());
  command.helpOption("-h, --help", "show this help");
  for (const flag of role === "client" ? IDLE_FLAGS : []) command.addOption(new Flag(flag).hideHelp());
}

/** The options that a command was given, without the flags that only stand for others. */
export function givenFlags(command: Command, { flags }: CommandSpec): Given {
  return Object.fromEntries(Object.entries(command.opts()).filter(([name]) => Object.hasOwn(flags, name)));
}

/** Spells `--switch=false` and `--switch false` as `--no-switch`, and likewise for true. */
export function withBareSwitches(args: string[], { flags }: CommandSpec): string[] {
  const switches = Object.keys(flags)
    .filter((name) => flags[name]?.placeholder === undefined)
    .map(flagOf);
  const spelled: string[] = [];
  for (let index = 0; index < args.length; index++) {
    const arg = args[index] as string;
    const [flag = "", attached] = arg.split(/=(.*)/s);
    const value = switches.includes(flag) ? switchValue(attached ?? args[index + 1] ?? "") : undefined;
    spelled.push(value === undefined ? arg : value ? flag : negated(flag));
    if (value !== undefined && attached === undefined) index++;
  }
  return spelled;
}

function addFlag(
  command: Command,
  { option: { placeholder, list, bare }, long, syntax, help }: ShownFlag,
  hidden: boolean,
): void {
  const option = new Flag(syntax, help).hideHelp(hidden);
  if (placeholder === undefined) {
    command.addOption(option).addOption(new Flag(negated(long)).hideHelp());
    return;
  }
  const texts: string[] = [];
  if (list) option.argParser<unknown>((text) => (texts.push(text) === 1 ? text : texts));
  command.addOption(option);
  // For the others the last one counts, but a second --stdio asks for a second stream.
  let times = 0;
  command.on(`option:${option.name()}`, () => {
    if (bare && ++times > 1) throw badConfig(`${long}: takes one value, not several`);
  });
}

function negated(flag: string): string {
  return flag.replace("--", "--no-");
}
