import { Command, CommanderError } from "commander";
import type { Given } from "../config/validate.js";
import { badConfig } from "../errors.js";
import type { CommandSpec } from "./command-spec.js";
import { commandIn, summaryOf } from "./command-tree.js";
import { COMMANDS } from "./commands.js";
import { addFlags, givenFlags, withBareSwitches, wrapsHelp } from "./flags.js";
import { groupedCommands } from "./help-groups.js";

const FIRST_STEPS = [
  "server --listen 9000 --forward target:80",
  "client --remote host:9000 --listen 1080",
  "client --help",
];
const KEY_HELP = `
The key comes from --key-file, TUNNEL_KEY, TUNNEL_KEY_FILE or the config file.
Without those it is ${process.platform === "win32" ? "%APPDATA%\\tunnel\\key" : "~/.config/tunnel/key"}, which the first start makes.
Each flag also has a variable, as TUNNEL_CONNECT_TIMEOUT for --connect-timeout,
but for --name, --profile and --background.`;

export interface About {
  version: string;
  description: string;
}

/** A command to run, or text to print. */
export type Wish = { command: CommandSpec; flags: Given; operands: string[] } | { text: string };

/** `undefined` if no command was named, and help has been shown on standard error. */
export async function parseCommandLine(
  line: string[],
  { version, description }: About,
): Promise<Wish | undefined> {
  const [args, trailing] = splitAtCommand(line);
  let wish: Wish | undefined;
  let text = "";
  const root = new Command("tunnel")
    .description(description)
    .version(version)
    .addHelpText("after", `\n${examples(FIRST_STEPS)}`)
    .exitOverride()
    .configureHelp({ minWidthToWrap: 30, subcommandTerm: (command) => command.name() })
    .configureOutput({ writeOut: (more) => (text += more), outputError: () => {} });
  // Building every flag of every command would slow each start.
  const [chosen, spec] = commandIn(args[0] === "help" ? args.slice(1) : args) ?? [];
  for (const [heading, commands] of groupedCommands(COMMANDS)) {
    root.commandsGroup(`${heading}:`);
    for (const [name, spec] of commands) {
      const command = addCommand(root, name, spec);
      if (name === chosen) addFlags(command, spec);
      command.action(() => {
        wish = { command: spec, flags: givenFlags(command, spec), operands: [...command.args, ...trailing] };
      });
    }
  }
  root.helpCommand("help [command]", "show a command's help");

  const spelled = spec ? withBareSwitches(chosen === "join" ? withWholeToken(args) : args, spec) : args;
  try {
    root.parse(spelled, { from: "user" });
    return wish;
  } catch (error) {
    if (!(error instanceof CommanderError)) throw error;
    if (error.exitCode === 0) return { text };
    if (error.code === "commander.help") return undefined;
    throw badConfig((await import("./usage.js")).explainUsage(spelled, error.message));
  }
}

/** A name of several words is a command below others, which are added as they are needed. */
function addCommand(root: Command, name: string, spec: CommandSpec): Command {
  let command = root;
  for (const [index, word] of name.split(" ").entries()) {
    const summary = summaryOf(name.split(" ", index + 1).join(" "));
    command =
      command.commands.find((each) => each.name() === word) ?? command.command(word).description(summary);
  }
  command.summary(spec.summary).description(`${spec.summary}\n\n${examples(spec.examples)}`);
  for (const [syntax, help] of Object.entries(spec.operands ?? {})) command.argument(syntax, help);
  if (spec.runsCommand) command.usage("[options] [-- COMMAND...]");
  if (spec.common) command.addHelpText("after", KEY_HELP);
  if (spec.wraps) command.addHelpText("after", `\n${wrapsHelp(spec.wraps)}`);
  return command;
}

/** Our own arguments, and the command behind `--`, whose flags are not ours to read. */
export function splitAtCommand(line: string[]): [own: string[], command: string[]] {
  const end = COMMANDS[line[0] ?? ""]?.runsCommand ? line.indexOf("--") : -1;
  return end === -1 ? [line, []] : [line.slice(0, end), line.slice(end + 1)];
}

/** A token that a line break has split can go on with a dash, which would be read as a flag. */
function withWholeToken(args: string[]): string[] {
  const start = args.findIndex((arg) => arg.includes("tunnel1_"));
  const end = args.findIndex((arg, index) => index > start && /^(--[a-z]+(-[a-z]+)*(=|$)|-h$)/.test(arg));
  if (start < 0) return args;
  const pieces = args.slice(start, end < 0 ? undefined : end);
  return args.toSpliced(start, pieces.length, pieces.join(" "));
}

function examples(lines: string[]): string {
  return `Examples:\n${lines.map((line) => `  tunnel ${line}`).join("\n")}`;
}
