import { getAsset, isSea } from "node:sea";
import { Command, CommanderError } from "commander";
import { badConfig } from "../errors.js";
import { COMMANDS } from "./commands.js";
import { Exit, report } from "./exit.js";
import { addFlags, givenFlags, withBareSwitches } from "./flags.js";
import { letGoOfTerminals } from "./hang-up.js";
import { print } from "./output.js";

/** How long last words on links and in the log may hold up the exit, in milliseconds. */
const EXIT_GRACE = 1500;

const FIRST_STEPS = [
  "server --listen 9000 --forward target:80",
  "client --remote host:9000 --listen 1080",
  "client --help",
];
const KEY_HELP = `
The key comes from --key-file, TUNNEL_KEY, TUNNEL_KEY_FILE or the config file.
Without those it is ${process.platform === "win32" ? "%APPDATA%\\tunnel\\key" : "~/.config/tunnel/key"}, which the first start makes.
Each flag also has a variable, as TUNNEL_CONNECT_TIMEOUT for --connect-timeout.`;

interface About {
  version: string;
  description: string;
}

/** Runs the command line, and sets the exit code. */
export async function main(args: string[], about: About): Promise<void> {
  // A log that nobody reads is no reason to crash.
  process.stderr.on("error", () => {});
  process.on("exit", letGoOfTerminals);
  process.exitCode = await run(args, about).catch(report);
  setTimeout(() => process.exit(), EXIT_GRACE).unref();
}

async function run(args: string[], { version, description }: About): Promise<number> {
  let exitCode: number = Exit.clean;
  let help = "";
  const root = new Command("tunnel")
    .description(description)
    .version(version)
    .addHelpText("after", `\n${examples(FIRST_STEPS)}`)
    .exitOverride()
    .configureHelp({ minWidthToWrap: 30 })
    .configureOutput({ writeOut: (text) => (help += text), outputError: () => {} });
  for (const [name, spec] of Object.entries(COMMANDS)) {
    const command = root.command(name).summary(spec.summary);
    command.description(`${spec.summary}\n\n${examples(spec.examples)}`);
    if (args.includes(name)) addFlags(command, spec);
    if (spec.file) command.argument("[FILE]", spec.file);
    if (spec.common) command.addHelpText("after", KEY_HELP);
    command.action(async () => {
      exitCode = await spec.run(givenFlags(command, spec), command.args[0]);
    });
  }
  if (isSea()) {
    const licenses = root.command("licenses").description("print the licences of all that this file holds");
    licenses.action(() => print(getAsset("licenses.txt", "utf8")));
  }

  const spec = Object.entries(COMMANDS).find(([name]) => name === args[0])?.[1];
  const spelled = spec ? withBareSwitches(args, spec) : args[0] === "version" ? ["--version"] : args;
  try {
    await root.parseAsync(spelled, { from: "user" });
    return exitCode;
  } catch (error) {
    if (!(error instanceof CommanderError)) throw error;
    if (error.exitCode === 0) return print(help).then(() => Exit.clean);
    if (error.code === "commander.help") return Exit.usage;
    throw badConfig((await import("./usage.js")).explainUsage(spelled, error.message));
  }
}

function examples(lines: string[]): string {
  return `Examples:\n${lines.map((line) => `  tunnel ${line}`).join("\n")}`;
}
