import { flagOf } from "../config/schema.js";
import { commandIn } from "./command-tree.js";
import { COMMANDS } from "./commands.js";

// From Commander's complaint to one line with a remedy. Only a flag's name is ever shown: its value, or a stray
// argument, may be a secret.

/** For the mistakes that other tools' habits lead to. Each pattern is matched against `COMMAND FLAG`. */
const REMEDIES: [mistake: RegExp, remedy: string][] = [
  [
    / --?(key|k|secret|password|psk|token|auth)$/,
    "a secret would show in the process list: use --key-file FILE or TUNNEL_KEY",
  ],
  [/^(client|server) --?(d|daemon|detach)$/, "write --background"],
  [/ --?(u|udp)$/, "write /udp behind the port, as in 53/udp"],
  [/^service .* (-f|--background)$/, "systemd keeps it in the background"],
  [/^ -v$/, "write --version, or tunnel COMMAND -v for a debug log"],
  [/^server (-L|--remote)$/, "a server takes --listen PORT, and its targets in --forward"],
  [/^server (-D|--socks)$/, "here, allow its targets with --allow RULE"],
  [/^server (-R|--reverse)$/, "here, allow its port with --allow-reverse PORT"],
  [/^client --forward$/, "here, choose a target with --listen PORT=TARGET"],
  [/^client --allow-reverse$/, "here, ask for the port with --reverse PORT=TARGET"],
];

export function explainUsage(args: string[], complaint: string): string {
  const [command] = commandIn(args) ?? [];
  const help = `see tunnel ${command ? `${command} ` : ""}--help`;
  const [, said = "", guess] = /^error: (.*?)\.?(?:\n\(Did (.*)\))?$/s.exec(complaint) ?? [];
  const suggestion = guess && `did ${guess}`;
  if (command !== undefined && said.startsWith("too many")) {
    const example = `tunnel ${COMMANDS[command]?.examples[0]}`;
    return `too many arguments (give each value its flag, and quote one with spaces, as in: ${example})`;
  }

  const flag = /^unknown option '(--[^=\s']*|-.?)/s.exec(said)?.[1];
  if (flag === undefined) return `${said} (${suggestion ?? help})`;
  const remedy = REMEDIES.find(([mistake]) => mistake.test(`${command ?? ""} ${flag}`))?.[1];
  const [owner] =
    Object.entries(COMMANDS).find(([, { flags }]) => Object.keys(flags).map(flagOf).includes(flag)) ?? [];
  if (owner === undefined) return `unknown option '${flag}' (${remedy ?? suggestion ?? help})`;
  return `${flag} is an option of tunnel ${owner}, not of tunnel ${command ?? "itself"} (${remedy ?? help})`;
}
