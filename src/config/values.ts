import { notA } from "../errors.js";
import { expandPath } from "./paths.js";

// Parsers for the plain kinds of value. Each takes text, whichever source it came from.

const SWITCH_WORDS = new Map([
  ...["true", "yes", "y", "on", "enabled", "1"].map((word) => [word, true] as const),
  ...["false", "no", "n", "off", "disabled", "0"].map((word) => [word, false] as const),
]);

export type Parse<Value> = (text: string) => Value;

export function count(min: number, max: number): Parse<number> {
  return (text) => {
    const [, digits, thousands] = /^(\d+|\d{1,3}(?:[,_]\d{3})+)(k)?$/i.exec(text) ?? [];
    const value = Number(digits?.replace(/\D/g, "")) * (thousands ? 1000 : 1);
    if (value >= min && value <= max) return value;
    throw notA("a whole number in range", text, `use ${min} to ${max}`);
  };
}

export function switchValue(text: string): boolean | undefined {
  return SWITCH_WORDS.get(text.toLowerCase());
}

export function onOrOff(text: string): boolean {
  const value = switchValue(text);
  if (value === undefined) throw notA("a switch", text, "write true or false");
  return value;
}

/** `synonyms` holds other tools' words for the choices. */
export function oneOf<const Choice extends string>(
  choices: readonly Choice[],
  synonyms: Record<string, NoInfer<Choice>> = {},
): Parse<Choice> {
  const parse = (text: string): Choice => {
    const word = text.toLowerCase();
    const choice = choices.find((candidate) => candidate === word || candidate === synonyms[word]);
    if (choice === undefined) throw notA("a choice", text, `use ${choices.join(", ")}`);
    return choice;
  };
  // Shell completion offers them.
  return Object.assign(parse, { choices });
}

export function filePath(text: string): string {
  const path = text.includes("\0") ? "" : expandPath(text);
  if (path === "") throw notA("a path", text, "name a file");
  return path;
}
