import { setVersion } from "../version.js";
import { COMMANDS } from "./commands.js";
import { COMPLETE } from "./completion-scripts.js";
import { Exit, report } from "./exit.js";
import { letGoOfTerminals } from "./hang-up.js";
import { print } from "./output.js";
import { type About, parseCommandLine, splitAtCommand } from "./parse.js";

/** How long last words on links and in the log may hold up the exit, in milliseconds. */
const EXIT_GRACE = 1500;

/** Runs the command line, and sets the exit code. */
export async function main(args: string[], about: About): Promise<void> {
  setVersion(about.version);
  // A log that nobody reads is no reason to crash.
  process.stderr.on("error", () => {});
  process.on("exit", letGoOfTerminals);
  process.exitCode = await run(args, about).catch((error) => {
    const code = report(error);
    return splitAtCommand(args)[1].length > 0 ? Exit.ownFailure : code;
  });
  setTimeout(() => process.exit(), EXIT_GRACE).unref();
  // With nothing left to do, this is quicker than letting Node take its heap apart.
  process.once("beforeExit", () => process.exit());
}

async function run(args: string[], about: About): Promise<number> {
  if (args[0] === COMPLETE) return (await import("./completion.js")).printCandidates(args.slice(1));
  const wish = await parseCommandLine(args, about);
  if (wish === undefined) return Exit.usage;
  if ("command" in wish) return wish.command.run(wish.flags, wish.operands, COMMANDS);
  await print(wish.text);
  return Exit.clean;
}
