import { flagOf } from "../config/schema.js";
import { COMMANDS } from "./commands.js";
import { formatLine, type LooseLine, maySayTooMuch, readLoosely, type Word } from "./loose-line.js";
import { flagsOf, suggest } from "./suggestion.js";

// From a command line that was refused to its fault, and the command that was probably meant.

/** What a command needs for its part, where it was given the other role's flag. */
const COUNTERPARTS: Record<string, Record<string, string>> = {
  server: {
    listen: "a server takes --listen PORT, and its targets in --forward",
    remote: "a server's targets go in --forward",
    socks: "here, allow its targets with --allow RULE",
    reverse: "here, allow its port with --allow-reverse PORT",
  },
  client: {
    forward: "here, choose a target with --listen PORT=TARGET",
    allowReverse: "here, ask for the port with --reverse PORT=TARGET",
  },
};
const REMEDIES: [flag: RegExp, remedy: string][] = [
  [
    /^--?(key|k|secret|password|psk|token|auth)$/,
    "a secret would show in the process list: use --key-file FILE or TUNNEL_KEY",
  ],
  [
    /^--?(f|d|daemon|detach|background)\w?$/,
    "a tunnel stays in the foreground: use &, nohup or a service manager",
  ],
  [/^--?(u|udp)$/, "write /udp behind the port, as in 53/udp"],
];

/** `complaint` is Commander's. */
export function explainUsage(args: string[], complaint: string): string {
  if (args.join() === "-v") {
    return "-v could mean two things (write --version, or tunnel COMMAND -v for a debug log)";
  }
  const line = readLoosely(args);
  const help = `see ${["tunnel", line.command ?? [], "--help"].flat().join(" ")}`;
  const [, said = "", guess] = /^error: (.*?)\.?(?:\n\(Did (.*)\))?$/s.exec(complaint) ?? [];
  const bare = line.words.find(({ name, value }) => name && value === undefined && needsValue(line, name));
  if (bare && !guess) return `${bare.typed}: argument missing (${help})`;

  const meant = suggest(line);
  const suggestion = meant && `did you mean: ${formatLine(meant)}`;
  const unknown = /^unknown option '(.*)'$/s.exec(said)?.[1];
  if (unknown === undefined) {
    const fault = said.startsWith("too many") ? unexpected(line) : said;
    return `${fault} (${guess ? `did ${guess}` : (suggestion ?? help)})`;
  }

  // What is attached to a flag may be a secret.
  const word = line.words.find(({ name, typed }) => name && unknown.split("=")[0] === typed);
  const flag = word?.typed ?? /^(--[^=\s]*|-.?)/.exec(unknown)?.[0] ?? "";
  const owner = word && args[0] === line.command ? ownerOf(word, line.command as string) : undefined;
  if (owner !== undefined) {
    const counterpart = COUNTERPARTS[line.command as string]?.[word?.name as string];
    const remedy = [counterpart, suggestion].filter(Boolean).join("; or ") || `give it to tunnel ${owner}`;
    return `${flag} is an option of tunnel ${owner}, not of tunnel ${line.command} (${remedy})`;
  }
  const remedy = REMEDIES.find(([pattern]) => pattern.test(flag))?.[1];
  return `unknown option '${flag}' (${remedy ?? (guess ? `did ${guess}` : (suggestion ?? help))})`;
}

function unexpected({ command, words }: LooseLine): string {
  // An unquoted header falls apart into strays, and one of them is its token.
  if (words.some(({ name }) => name === "header"))
    return "too many arguments: a header needs quotes around it";
  const strays = words.filter(({ name, typed }) => name === undefined || !typed.startsWith("-"));
  const stray = strays[COMMANDS[command ?? ""]?.operands ? 1 : 0];
  if (stray && maySayTooMuch(stray.typed))
    return "unexpected argument, which is not shown since it may hold a secret";
  return stray ? `unexpected argument ${JSON.stringify(stray.typed)}` : "too many arguments";
}

function needsValue({ command }: LooseLine, name: string): boolean {
  const option = flagsOf(command)[name];
  return option?.placeholder !== undefined && !option.bare;
}

/** The other command that takes this flag as it was typed. */
function ownerOf({ name = "", typed }: Word, command: string): string | undefined {
  if (/^-[LRDW]$/.test(typed)) return command === "client" ? undefined : "client";
  if (typed !== flagOf(name) || name in flagsOf(command)) return undefined;
  return Object.keys(COMMANDS).find((other) => name in flagsOf(other));
}
