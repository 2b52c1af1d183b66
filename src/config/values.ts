import { notA } from "../errors.js";

// Parsers for the plain kinds of value. Each takes text, whichever source it came from.

const SWITCH_WORDS = new Map([
  ...["true", "yes", "on", "1"].map((word) => [word, true] as const),
  ...["false", "no", "off", "0"].map((word) => [word, false] as const),
]);

export type Parse<Value> = (text: string) => Value;

export function count(min: number, max: number): Parse<number> {
  return (text) => {
    if (/^\d+$/.test(text) && Number(text) >= min && Number(text) <= max) return Number(text);
    throw notA("a whole number in range", text, `use ${min} to ${max}`);
  };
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
