import { type Command, Option } from "commander";
import { flagOf, type Table } from "../config/schema.js";
import { badConfig } from "../errors.js";

/** Giving one of these twice is a mistake, where for the others the last one counts. */
const ONCE_ONLY = ["listen", "stdio"];

/** Adds a table's options as flags. They get no defaults here, so that the other sources can show through. */
export function addFlags(command: Command, table: Table, group: string, names = Object.keys(table)): void {
  for (const [name, { placeholder, help, list, bare, default: fallback }] of Object.entries(table)) {
    if (!names.includes(name)) continue;
    const flag = flagOf(name);
    if (placeholder === undefined) {
      command.addOption(new Option(flag, help).helpGroup(group));
      command.addOption(new Option(flag.replace("--", "--no-")).hideHelp());
      continue;
    }
    const value = bare ? placeholder : `<${placeholder}>`;
    const note = list ? " (can repeat)" : fallback === undefined ? "" : ` (default: ${fallback})`;
    const option = new Option(`${flag} ${value}`, help + note).helpGroup(group);
    if (list) {
      option.argParser<unknown>((text, before) => (before === undefined ? text : [before, text].flat()));
    }
    command.addOption(option);
    if (!list && ONCE_ONLY.includes(name)) refuseRepeat(command, name);
  }
}

function refuseRepeat(command: Command, name: string): void {
  let times = 0;
  command.on(`option:${name}`, () => {
    if (++times > 1) throw badConfig(`${flagOf(name)}: takes one value, not several`);
  });
}
