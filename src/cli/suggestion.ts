import type { Table } from "../config/option.js";
import { flagOf } from "../config/schema.js";
import { validate } from "../config/validate.js";
import { COMMANDS } from "./commands.js";
import type { LooseLine, Word } from "./loose-line.js";

type Placed = Pick<Word, "name" | "value">;

/** A value that says where to listen, and not what that reaches. */
const LONE_PORT = /^([^:=]*[^:=\d][^:=]*:)?[\d-]+(\/udp)?$/;
const HOST_AND_PORT = /^[^:=]*[^:=\d-][^:=]*:[\d-]+(\/udp)?$/;
const WORD = /^[a-z][\w.-]*$/i;
const NEEDED: Record<string, string> = { client: "remote", server: "listen" };

/** The command that was probably meant: the one that was given if it can be mended, and else one of the roles. */
export function suggest({ command, words }: LooseLine): LooseLine<Placed> | undefined {
  const commands =
    command === undefined || command in NEEDED ? [command ?? [], "client", "server"].flat() : [command];
  return commands.map((each) => ({ command: each, words: placeStrays(each, words) })).find(isValid);
}

export function flagsOf(command: string | undefined): Table {
  return COMMANDS[command ?? ""]?.flags ?? {};
}

/** Gives each stray the flag that it probably lacks, or joins it to the value that it probably belongs to. */
function placeStrays(command: string, words: Word[]): Placed[] {
  const placed: Placed[] = [];
  const has = (name: string): boolean => [...placed, ...words].some((word) => word.name === name);
  for (const { name, value, typed } of words) {
    const last = placed.at(-1) ?? { name: "", value: "" };
    const wantsTarget =
      command === "client" && /^(listen|reverse)$/.test(last.name ?? "") && LONE_PORT.test(last.value ?? "");
    const [key = "", assigned] = typed.split(/=(.*)/s);
    const undashed = Object.keys(flagsOf(command)).find((known) => flagOf(known) === flagOf(key));
    const isTarget = last.name === "reverse" || HOST_AND_PORT.test(typed) || WORD.test(typed);

    if (name === "forward" && wantsTarget) last.value += `=${value}`;
    else if (name !== undefined) placed.push({ name, value });
    else if (last.value === undefined && flagsOf(command)[last.name ?? ""]?.placeholder) last.value = typed;
    else if (undashed !== undefined) placed.push({ name: undashed, value: assigned });
    else if (wantsTarget && isTarget && has("remote")) last.value += `=${typed}`;
    else placed.push(flagFor(typed, command, last.name ?? "", has));
  }
  return placed;
}

function flagFor(stray: string, command: string, previous: string, has: (name: string) => boolean): Placed {
  const as = (name: string, value = stray): Placed => ({ name, value });
  if (/\.jsonc?$/i.test(stray)) return as("config");
  if (/\.key$/i.test(stray)) return as("keyFile");
  if (command === "status") return as("admin");
  if (command === "server")
    return as(!has("listen") ? "listen" : /^allow(Reverse)?$/.test(previous) ? previous : "forward");
  // ssh has a user ahead of the host and needs no port. chisel has R: ahead of a reverse forward.
  const [, host, port = ":9000"] = /^[\w.-]+@([\w.-]+)(:\d+)?$/.exec(stray) ?? [];
  if (command === "ping" || !has("remote")) return as("remote", host && host + port);
  if (stray.startsWith("R:")) return as("reverse", stray.slice(2));
  const repeats = previous === "remote" ? HOST_AND_PORT.test(stray) : /^(reverse|socks)$/.test(previous);
  return as(repeats ? previous : "listen");
}

/** Only a command that would be accepted is worth suggesting. That also keeps a stray secret out of it. */
function isValid({ command = "", words }: LooseLine<Placed>): boolean {
  const options = words.filter(
    ({ name }) => !(command in NEEDED && (name === "verbose" || name === "quiet")),
  );
  try {
    for (const { name = "", value } of options) validate(flagsOf(command), { [name]: value ?? true }, String);
  } catch {
    return false;
  }
  const needed = words.length > 0 ? NEEDED[command] : undefined;
  return needed === undefined || words.some(({ name }) => name === needed || name === "config");
}
