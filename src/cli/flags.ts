import { type Command, Option as Flag } from "commander";
import type { Option } from "../config/option.js";
import { flagOf } from "../config/schema.js";
import type { Given } from "../config/validate.js";
import { switchValue } from "../config/values.js";
import { badConfig } from "../errors.js";
import type { CommandSpec } from "./commands.js";

const SHORT_FLAGS: Record<string, string> = { config: "-c", keyFile: "-i", background: "-f" };
/** ssh's. */
const CLIENT_SHORT_FLAGS: Record<string, string> = { listen: "-L", reverse: "-R", socks: "-D", stdio: "-W" };
/** ssh's flags for having no shell, which a tunnel never has. */
const IDLE_FLAGS = ["-N", "-T"];

/** How help groups the flags that are not the common ones. Any other goes into the last group. */
const GROUPS: [title: string, names: RegExp][] = [
  ["WebSocket, TLS and proxies:", /^(tls|via|header|socks|allowBind)|proxy/i],
  ["Running it:", /^(name|profile|control|background)$/],
  ["Logs and monitoring:", /^(log|admin)/],
  ["Limits and tuning:", /./],
];

export function shortFlagOf(command: string, name: string): string | undefined {
  return SHORT_FLAGS[name] ?? (command === "client" ? CLIENT_SHORT_FLAGS[name] : undefined);
}

/** Adds a command's flags. They get no defaults here, so that the other sources can show through. */
export function addFlags(command: Command, { flags, common }: CommandSpec): void {
  const left = new Map(Object.entries(flags));
  const addGroup = (title: string, names: string[]): void => {
    command.optionsGroup(title);
    for (const name of names) {
      addFlag(command, name, left.get(name) as Option);
      left.delete(name);
    }
  };
  addGroup(common ? "Common options:" : "Options:", common ?? [...left.keys()]);
  if (common === undefined) return;

  command.addOption(
    new Flag("-v, --verbose", "the same as --log-level debug").implies({ logLevel: "debug" }),
  );
  command.addOption(new Flag("-q, --quiet").implies({ logLevel: "error" }).hideHelp());
  command.helpOption("-h, --help", "show this help");
  for (const flag of command.name() === "client" ? IDLE_FLAGS : []) {
    command.addOption(new Flag(flag).hideHelp());
  }
  for (const [title, pattern] of GROUPS) {
    const names = [...left.keys()].filter((name) => pattern.test(name));
    addGroup(title, names);
  }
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
  name: string,
  { placeholder, help, list, bare, default: fallback }: Option,
): void {
  const flag = flagOf(name);
  const spellings = [shortFlagOf(command.name(), name) ?? [], flag].flat().join(", ");
  if (placeholder === undefined) {
    command.addOption(new Flag(spellings, help)).addOption(new Flag(negated(flag)).hideHelp());
    return;
  }
  const note = list ? " (can repeat)" : fallback === undefined ? "" : ` (default: ${fallback})`;
  const option = new Flag(`${spellings} ${bare ? placeholder : `<${placeholder}>`}`, help + note);
  if (list)
    option.argParser<unknown>((text, before) => (before === undefined ? text : [before, text].flat()));
  command.addOption(option);
  // For the others the last one counts, but a second --stdio asks for a second stream.
  let times = 0;
  command.on(`option:${option.name()}`, () => {
    if (bare && ++times > 1) throw badConfig(`${flag}: takes one value, not several`);
  });
}

function negated(flag: string): string {
  return flag.replace("--", "--no-");
}
