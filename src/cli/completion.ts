import { ROLES } from "../config/schema.js";
import type { NamedCommand } from "./command-spec.js";
import { commandIn, summaryOf } from "./command-tree.js";
import { COMMANDS } from "./commands.js";
import { NAME_OPERAND, WHICH } from "./common-flags.js";
import { SCRIPTS } from "./completion-scripts.js";
import { Exit } from "./exit.js";
import { flagGroups, type ShownFlag, VERBOSE } from "./flags.js";
import { print } from "./output.js";
import { profileNames } from "./profiles.js";
import { askTunnel, chooseTunnel, findTunnels } from "./tunnels.js";

type Candidate = [word: string, help?: string | undefined];
/** The two texts ask the shell for its own completion. */
type Answer = Candidate[] | ":files" | ":command";

/** Names come from other processes and from the disk, and bash puts a candidate on the line with no quoting. */
const PLAIN_WORD = /^[\w.@+-]+$/;
const MEMBERS_TIMEOUT = 1000;
const HELP: Candidate = ["--help", "show help"];

/** Answers a completion script. The last of `words` is the one being typed. */
export async function printCandidates(words: string[]): Promise<number> {
  const answer = await candidates(words.slice(0, -1), words.at(-1) ?? "");
  const lines = typeof answer === "string" ? [answer] : answer.map((each) => each.join("\t").trimEnd());
  await print(lines.map((line) => `${line}\n`).join(""));
  return Exit.clean;
}

export async function candidates(before: string[], word: string): Promise<Answer> {
  const [, flag, value = word] = /^(--[^=]+)=(.*)/s.exec(word) ?? [];
  const command = commandIn(before);
  const answer = command
    ? await inCommand(command, flag ? [...before, flag] : before, value, flag !== undefined)
    : nextWords(before[0] === "help" ? before.slice(1) : before, word);
  if (typeof answer === "string") return answer;
  return [...new Map(answer as [string, string][])].filter(
    ([each]) => each.startsWith(value) && PLAIN_WORD.test(each),
  );
}

function nextWords(before: string[], word: string): Candidate[] {
  if (word.startsWith("-")) return before.length === 0 ? [HELP, ["--version", "print the version"]] : [HELP];
  return Object.keys(COMMANDS)
    .map((name) => name.split(" "))
    .filter((words) => words.length > before.length && before.every((each, index) => each === words[index]))
    .map((words) => [words[before.length] as string, summaryOf(words.slice(0, before.length + 1).join(" "))]);
}

async function inCommand(
  [name, spec]: NamedCommand,
  before: string[],
  word: string,
  attached: boolean,
): Promise<Answer> {
  const args = before.slice(name.split(" ").length);
  if (spec.runsCommand && args.includes("--")) return args.at(-1) === "--" ? ":command" : ":files";
  const flags = flagGroups(name, spec).flatMap(([, group]) => group);
  const takingValue = (arg = ""): ShownFlag | undefined =>
    flags.find(({ long, short, option }) => option.placeholder && (arg === long || arg === short));
  const awaiting = takingValue(args.at(-1));
  if (awaiting && !word.startsWith("-")) return valuesOf(awaiting);
  if (attached) return [];

  const [operand] = Object.keys(spec.operands ?? {});
  const hasOperand = args.some((arg, index) => !arg.startsWith("-") && !takingValue(args[index - 1]));
  if (operand !== undefined && !hasOperand && !word.startsWith("-")) return operandsOf(name, operand);
  const shorthands = spec.common || spec.wraps ? [VERBOSE] : [];
  return [...[...flags, ...shorthands].map(({ long, help }): Candidate => [long, help]), HELP];
}

async function valuesOf({ name, option }: ShownFlag): Promise<Answer> {
  if (name === "profile") return profileNames(process.env).map((profile) => [profile]);
  if (option === WHICH.name) return runningNames();
  if ("choices" in option.parse) return (option.parse.choices as string[]).map((choice) => [choice]);
  return name === "control" || ["FILE", "DIR"].includes(option.placeholder ?? "") ? ":files" : [];
}

async function operandsOf(command: string, syntax: string): Promise<Answer> {
  if (command === "completion") return Object.keys(SCRIPTS).map((shell) => [shell]);
  if (command === "revoke") return memberNames().catch(() => []);
  if (syntax in NAME_OPERAND) return runningNames();
  return syntax.includes("FILE") ? ":files" : [];
}

async function runningNames(): Promise<Candidate[]> {
  return (await findTunnels({})).map(({ name, role }) => [name, ROLES.find((known) => known === role)]);
}

async function memberNames(): Promise<Candidate[]> {
  const server = await chooseTunnel({}, "server");
  const { members } = await askTunnel<{ members: { name: string }[] }>(
    server,
    { command: "members" },
    { timeoutMs: MEMBERS_TIMEOUT },
  );
  return members.map(({ name }) => [name]);
}
