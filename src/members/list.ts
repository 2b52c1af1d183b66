import { setImmediate as nextTurn } from "node:timers/promises";
import { parseJson } from "../config/json.js";
import { CLIENT_ENTRY } from "../config/schema.js";
import { DAY } from "../config/units.js";
import { type Given, isObject } from "../config/validate.js";
import { formatPublicKey, parseListedKey } from "../crypto/key.js";
import { badConfig, inWords } from "../errors.js";
import { parseRemotes, parseRules, type Rules } from "./rules.js";

// The list of members as text: a heading, and then one JSON object on each line. docs/keys.md has the format.

const HEADING = "tunnel members 1";
export const MAX_ENTRIES = 65_536;
/** Lines read in one turn of the event loop, so that a long list cannot hold up open streams. */
const LINES_PER_TURN = 256;
/** How long a member that has expired stays listed, so that the operator can see why it is shut out. */
const KEPT_AFTER_EXPIRY = 30 * DAY;

/** Times are in milliseconds since 1970, and `Infinity` is never. */
interface Granted {
  name: string;
  key: Buffer;
  rules: Rules;
  expires: number;
}

export type Member = { kind: "member" } & Granted;
export type OpenInvitation = { kind: "invitation"; validUntil: number } & Granted;
export type SpentInvitation = { kind: "spent"; key: Buffer; by: Buffer; validUntil: number };
/** Never changed once it is made, so that what is worked out from one can be kept. */
export type Entry = Member | OpenInvitation | SpentInvitation | { kind: "remotes"; remotes: string[] };

const FIELDS: Record<Entry["kind"], string[]> = {
  member: ["publicKey", "expires", "rules"],
  invitation: ["publicKey", "validUntil", "expires", "rules"],
  spent: ["by", "validUntil"],
  remotes: [],
};

const lines = new WeakMap<Entry, string>();

export function isGranted(entry: Entry): entry is Member | OpenInvitation {
  return "name" in entry;
}

/** The moment from which the entry admits nobody. */
export function endOf(entry: Entry): number {
  return "validUntil" in entry ? entry.validUntil : entry.kind === "member" ? entry.expires : Infinity;
}

export function isKept(entry: Entry, now: number): boolean {
  return now < endOf(entry) + (entry.kind === "member" ? KEPT_AFTER_EXPIRY : 0);
}

export function showTime(time: number | undefined): string | null {
  return time === undefined || time === Infinity ? null : new Date(time).toISOString();
}

export function formatList(entries: Entry[]): string {
  return `${[HEADING, ...entries.map(lineOf)].join("\n")}\n`;
}

/** Throws with the path and the line. A line that one of the `known` entries has is not read again. */
export async function parseList(text: string, path: string, known: Entry[] = []): Promise<Entry[]> {
  const byLine = new Map(known.map((entry) => [lineOf(entry), entry]));
  const rulesByText = new Map<string, Rules>();
  const taken = new Set<string>();
  let entries: Entry[] | undefined;
  const damaged = (line: number, problem: string): Error =>
    badConfig(
      `${path}:${line}: the list of members is damaged: ${problem} (mend or remove that line, or restore the file)`,
    );

  for (const [index, untrimmed] of text.split("\n").entries()) {
    if ((index + 1) % LINES_PER_TURN === 0) await nextTurn();
    const line = untrimmed.trim();
    if (line === "" || line.startsWith("#")) continue;
    if (entries === undefined) {
      if (/^tunnel members \d+$/.test(line) && line !== HEADING)
        throw badConfig(`${path}:${index + 1}: this list of members is a later release's (upgrade)`);
      if (line !== HEADING) throw damaged(index + 1, `it must start with "${HEADING}"`);
      entries = [];
      continue;
    }
    try {
      const entry = byLine.get(line) ?? parseEntry(line, rulesByText);
      lines.set(entry, line);
      const isTaken = (claim: string): boolean => taken.size === taken.add(claim).size;
      if (isGranted(entry) && isTaken(`name ${entry.name}`))
        throw new Error(`"${entry.name}" is listed twice`);
      if (isTaken("key" in entry ? entry.key.toString("hex") : entry.kind))
        throw new Error(`an earlier line has the same ${"key" in entry ? "key" : "kind"}`);
      if (entries.push(entry) > MAX_ENTRIES) throw new Error(`it has over ${MAX_ENTRIES} entries`);
    } catch (error) {
      throw damaged(index + 1, inWords(error));
    }
  }
  if (entries === undefined) throw damaged(1, `it must start with "${HEADING}"`);
  return entries;
}

function lineOf(entry: Entry): string {
  const line = lines.get(entry) ?? JSON.stringify(fieldsOf(entry));
  lines.set(entry, line);
  return line;
}

function fieldsOf(entry: Entry): Given {
  if (entry.kind === "remotes") return { remotes: entry.remotes };
  const publicKey = formatPublicKey(entry.key);
  const until = "validUntil" in entry && { validUntil: showTime(entry.validUntil) };
  if (entry.kind === "spent") return { spent: publicKey, by: formatPublicKey(entry.by), ...until };
  const { kind, name, expires, rules } = entry;
  return { [kind]: name, publicKey, ...until, expires: showTime(expires), rules: rules.written };
}

/** Every field must be there and no other, since a member that lost its rules or its expiry would gain by it. */
function parseEntry(line: string, rulesByText: Map<string, Rules>): Entry {
  const fields = parseObject(line);
  const kind = (Object.keys(FIELDS) as Entry["kind"][]).find((name) => Object.hasOwn(fields, name));
  if (kind === undefined) throw new Error(`expected one of ${Object.keys(FIELDS).join(", ")}`);
  const expected = [kind, ...FIELDS[kind]];
  if (Object.keys(fields).length !== expected.length || expected.some((name) => fields[name] === undefined))
    throw new Error(`expected the fields ${expected.join(", ")}`);

  const keyIn = (name: string): Buffer => {
    const key = parseListedKey(String(fields[name]));
    if (key === undefined) throw new Error(`"${name}" is not a whole public key`);
    return key;
  };
  const timeIn = (name: string): number => {
    const time = parseTime(String(fields[name]));
    if (Number.isNaN(time)) throw new Error(`"${name}" is not a time such as 2030-01-31T12:00:00Z`);
    return time;
  };
  if (kind === "remotes") return { kind, remotes: parseRemotes(fields.remotes, () => kind) };
  if (kind === "spent") return { kind, key: keyIn(kind), by: keyIn("by"), validUntil: timeIn("validUntil") };

  const name = fields[kind];
  if (typeof name !== "string" || !isObject(fields.rules))
    throw new Error("expected a name, and an object of rules");
  const rulesText = JSON.stringify(fields.rules);
  const rules = rulesByText.get(rulesText) ?? parseRules(fields.rules, (option) => `rules.${option}`);
  rulesByText.set(rulesText, rules);
  const granted = {
    name: CLIENT_ENTRY.name.parse(name),
    key: keyIn("publicKey"),
    rules,
    expires: fields.expires === null ? Infinity : timeIn("expires"),
  };
  return kind === "member" ? { kind, ...granted } : { kind, ...granted, validUntil: timeIn("validUntil") };
}

/** The parser's own error would quote the line, and a remote can hold a password. */
function parseObject(line: string): Given {
  try {
    const value: unknown = JSON.parse(line);
    // Only a line that has been edited can repeat a field, which the slower parser refuses.
    if (JSON.stringify(value) !== line) parseJson(line, "");
    if (isObject(value)) return value;
  } catch {
    // Reported below.
  }
  throw new Error("the line is not one JSON object, or has a field twice");
}

/** `NaN` unless it is ISO 8601 with a zone. `Date.parse` alone would guess the zone, and take 30 February for March. */
function parseTime(text: string): number {
  const day = /^(\d{4}-\d\d-\d\d)T[\d:.]+(Z|[+-]\d\d:\d\d)$/.exec(text)?.[1];
  return day && new Date(day).toJSON()?.startsWith(day) ? Date.parse(text) : NaN;
}
