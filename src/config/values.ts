import { notA } from "../errors.js";

// Parsers for the plain kinds of value. Each takes text, whichever source it came from.

const MILLISECONDS: Record<string, number> = { ms: 1, s: 1000, m: 60_000, h: 3_600_000 };
/** A week. Node's timers overflow at 24 days. */
const MAX_DURATION = 168 * 3_600_000;
const MIB = 1024 ** 2;
const BYTES: Record<string, number> = { "": 1, k: 1024, m: MIB, g: 1024 ** 3 };
const SWITCH_WORDS = new Map([
  ...["true", "yes", "on", "1"].map((word) => [word, true] as const),
  ...["false", "no", "off", "0"].map((word) => [word, false] as const),
]);

export type Parse<Value> = (text: string) => Value;

/** In milliseconds. */
export function duration(min: number): Parse<number> {
  return (text) => {
    const [, amount, unit = "s"] = /^(\d+(?:\.\d+)?) ?(ms|s|m|h)?$/.exec(text) ?? [];
    if (amount === undefined) throw notA("a duration", text, "write 500ms, 15s, 2m or 1h");
    const ms = Math.round(Number(amount) * (MILLISECONDS[unit] as number));
    if (ms < min || ms > MAX_DURATION) throw notA("in range", text, `use ${min}ms to 168h`);
    return ms;
  };
}

export function count(min: number, max: number): Parse<number> {
  return (text) => {
    if (/^\d+$/.test(text) && Number(text) >= min && Number(text) <= max) return Number(text);
    throw notA("a whole number in range", text, `use ${min} to ${max}`);
  };
}

/** In bytes. */
export function memorySize(text: string): number {
  const [, amount, unit = ""] = /^(\d{1,13}) ?(?:([kmg])(?:i?b)?)?$/i.exec(text) ?? [];
  const bytes = Number(amount) * (BYTES[unit.toLowerCase()] as number);
  if (bytes >= MIB) return bytes;
  throw notA("a size of 1MiB or more", text, "write 64MiB or 2GiB");
}

export function onOrOff(text: string): boolean {
  const value = SWITCH_WORDS.get(text.toLowerCase());
  if (value === undefined) throw notA("a switch", text, "write true or false");
  return value;
}

export function oneOf<const Choice extends string>(choices: readonly Choice[]): Parse<Choice> {
  return (text) => {
    const choice = choices.find((candidate) => candidate === text.toLowerCase());
    if (choice === undefined) throw notA("a choice", text, `use ${choices.join(", ")}`);
    return choice;
  };
}

export function filePath(text: string): string {
  if (text === "" || text.includes("\0")) throw notA("a path", text, "name a file");
  return text;
}
