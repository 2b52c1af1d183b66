import { badConfig, TunnelError } from "../errors.js";
import type { Option, Table, Values } from "./schema.js";
import { likelySpelling } from "./spelling.js";

/** Options as a source gives them: text, numbers, switches, and lists of those. */
export type Given = Record<string, unknown>;
/** Names the place that an option came from, for errors. */
export type Place = (name: string) => string;

/** The one path from what any source gives to typed values. Anything that the table does not know is an error. */
export function validate<Options extends Table>(table: Options, given: Given, place: Place): Values<Options> {
  for (const [name, value] of Object.entries(given)) {
    if (value !== undefined && !Object.hasOwn(table, name))
      throw unknownOption(name, Object.keys(table), place);
  }
  const values: Given = {};
  for (const [name, option] of Object.entries(table)) {
    values[name] = at(
      () => place(name),
      () => parseOption(option, given[name] === undefined ? option.default : given[name]),
    );
  }
  return values as Values<Options>;
}

export function unknownOption(name: string, known: string[], place: Place): TunnelError {
  const guess = likelySpelling(name, known);
  const hint = guess === undefined ? `known here: ${known.join(", ")}` : `did you mean "${guess}"?`;
  return badConfig(`${place(name)}: unknown option (${hint})`);
}

export function isObject(value: unknown): value is Given {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

/** Runs `parse`, and puts the place ahead of any complaint. */
function at<Value>(place: () => string, parse: () => Value): Value {
  try {
    return parse();
  } catch (error) {
    throw error instanceof TunnelError ? badConfig(`${place()}: ${error.message}`) : error;
  }
}

function parseOption(option: Option, value: unknown): unknown {
  if (value === undefined) return option.list ? [] : undefined;
  if (option.list) return [value].flat().map((item) => parseOne(option, item));
  if (Array.isArray(value)) throw badConfig("takes one value, not several");
  return parseOne(option, value);
}

function parseOne({ parse, placeholder, bare }: Option, value: unknown): unknown {
  if (typeof value === "string" || typeof value === "number") return parse(String(value).trim());
  if (bare && typeof value === "boolean") return value ? parse("") : undefined;
  if (placeholder === undefined && typeof value === "boolean") return parse(String(value));
  const found = value === null || typeof value === "boolean" ? String(value) : "a list or an object";
  throw badConfig(`expected ${placeholder ?? "a plain value"}, found ${found}`);
}
