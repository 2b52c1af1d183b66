import { Command, CommanderError } from "commander";
import { CLIENT, SERVER, SHARED, TABLES } from "../config/schema.js";
import { sodiumReady } from "../crypto/sodium.js";
import { check } from "./check.js";
import { complain, Exit, report } from "./exit.js";
import { addFlags } from "./flags.js";
import { keygen } from "./keygen.js";
import { pingRemotes } from "./ping.js";
import { runRole } from "./run.js";
import { showStatus } from "./status.js";

/** How long last words on links and in the log may hold up the exit, in milliseconds. */
const EXIT_GRACE = 1500;

const EXAMPLES = {
  tunnel: ["server --listen 9000 --forward target:80", "client --remote host:9000 --listen 1080"],
  server: [
    "server --listen 9000 --forward target:80",
    "server --listen 9000 --forward db=localhost:5432 --allow public --allow-reverse 8080",
  ],
  client: [
    "client --remote host:9000 --listen 1080",
    "client --remote host:9000 --listen 5432=db --socks 1080 --reverse 8080=localhost:3000",
    "client --remote host:9000 --stdio localhost:22",
  ],
  keygen: ["keygen alice.key"],
  check: ["check --config config.json"],
  status: ["status --admin 9090"],
  ping: ["ping --remote host:9000"],
};
const KEY_HELP = `
The key comes from --key-file, TUNNEL_KEY, TUNNEL_KEY_FILE, the config file, or
~/.config/tunnel/key, which is made if it is missing. Each flag also has a
variable, as TUNNEL_CONNECT_TIMEOUT for --connect-timeout.`;

interface About {
  version: string;
  description: string;
}

/** Runs the command line, and sets the exit code. */
export async function main(args: string[], about: About): Promise<void> {
  // A reader that has gone away is no reason to crash.
  for (const stream of [process.stdout, process.stderr]) stream.on("error", () => {});
  try {
    await sodiumReady();
    await program(about).parseAsync(args, { from: "user" });
  } catch (error) {
    process.exitCode = error instanceof CommanderError ? error.exitCode && Exit.usage : report(error);
  }
  setTimeout(() => process.exit(), EXIT_GRACE).unref();
}

function program({ version, description }: About): Command {
  const examples = (name: keyof typeof EXAMPLES): string =>
    `\nExamples:\n${EXAMPLES[name].map((line) => `  tunnel ${line}`).join("\n")}`;
  const root = new Command("tunnel")
    .description(description)
    .version(version)
    .addHelpText("after", examples("tunnel"))
    .exitOverride()
    .configureOutput({ outputError: (text) => complain(oneLine(text)) });

  const command = (
    name: keyof typeof EXAMPLES,
    summary: string,
    run: (self: Command) => number | Promise<number>,
  ): Command => {
    const self = root.command(name).description(summary).addHelpText("after", examples(name));
    if (name !== "keygen") self.option("--config <FILE>", "a JSON config file");
    return self.action(async () => {
      process.exitCode = await run(self);
    });
  };

  const server = command("server", "accept links, and forward streams", (self) =>
    runRole("server", self.opts()),
  );
  const client = command("client", "carry connections to a server", (self) => runRole("client", self.opts()));
  addFlags(server, SERVER, "Server options:");
  addFlags(client, CLIENT, "Client options:");
  for (const role of [server, client])
    addFlags(role.addHelpText("after", KEY_HELP), SHARED, "Shared options:");

  command("keygen", "make a key", (self) => keygen(self.args[0])).argument(
    "[FILE]",
    "a new file for it (default: standard output)",
  );
  command("check", "validate a config file, and start nothing", (self) => check(self.opts()));
  const status = command("status", "show a running tunnel's status", (self) => showStatus(self.opts()));
  status.option("--admin <ADDRESS>", "its admin endpoint");
  status.option("--json", "print JSON, for scripts");
  status.option("--streams", "list each open stream");
  const ping = command("ping", "try a handshake with a server", (self) => pingRemotes(self.opts()));
  const pingOptions = ["remote", "keyFile", "connectTimeout", "handshakeTimeout"];
  addFlags(ping, TABLES.client, "Options:", pingOptions);
  return root;
}

/** Commander's complaint, with a remedy if it has no suggestion of its own. */
function oneLine(text: string): string {
  const line = text
    .replace(/^error: /, "")
    .trim()
    .replace(/\n\(Did/, " (did");
  return line.endsWith(")") ? line : `${line.replace(/\.$/, "")} (see --help)`;
}
