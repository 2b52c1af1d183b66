import { badConfig, TunnelError } from "../errors.js";
import type { Option, Table, Values } from "./option.js";
import { likelySpelling, unquote } from "./spelling.js";

/** Each is a socket or a stream, held for as long as the role runs. */
const MAX_RANGE_PORTS = 1024;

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
  if (option.list) return parseList(option, [value].flat());
  if (Array.isArray(value)) throw badConfig("takes one value, not several");
  return option.bare && value === false ? undefined : parseOne(option, textOf(option, value));
}

function parseList(option: Option, items: unknown[]): unknown[] {
  let rangePorts = 0;
  return items
    .flatMap((item) => itemsIn(option, textOf(option, item)))
    .flatMap((text) => {
      const value = parseOne(option, text);
      if (!option.ranges) return [value];
      const ports = value as unknown[];
      if (ports.length > 1) rangePorts += ports.length;
      if (rangePorts <= MAX_RANGE_PORTS) return ports;
      throw badConfig(
        `the ranges hold over ${MAX_RANGE_PORTS} ports (narrow them, or use --socks for many targets)`,
      );
    });
}

/** Several values in one text, as a variable has them, if it makes sense only that way. */
function itemsIn(option: Option, text: string): string[] {
  const parts = unquote(text)
    .split(/[\s,]+/)
    .filter(Boolean);
  if (parts.length === 0 || parts[0] === text || option.separator) return [text];
  const isValid = (part: string): boolean => {
    try {
      parseOne(option, part);
      return true;
    } catch {
      return false;
    }
  };
  if (isValid(text) || !parts.every(isValid)) return [text];
  const isPorts = (part: string): boolean => /^[\d-]+(\/\w+)?$/.test(part);
  const bare = parts.find(
    (part, index) => isPorts(part) && /[:=][\d-]+(\/\w+)?$/.test(parts[index - 1] ?? ""),
  );
  if (bare === undefined) return parts;
  throw badConfig(
    `"${bare}" could be an entry of its own, or another port of the one before it (give each entry by itself, in full)`,
  );
}

/** Quotes come off only if the text makes no sense with them. */
function parseOne({ parse }: Option, text: string): unknown {
  try {
    return parse(text);
  } catch (error) {
    if (unquote(text) === text) throw error;
    return parse(unquote(text));
  }
}

function textOf({ placeholder, bare }: Option, value: unknown): string {
  if (typeof value === "string" || typeof value === "number") return String(value).trim();
  if (bare && value === true) return "";
  if (placeholder === undefined && typeof value === "boolean") return String(value);
  const found = value === null || typeof value === "boolean" ? String(value) : "a list or an object";
  throw badConfig(
    `expected ${placeholder ?? "a plain value"}, found ${found} (give one, or leave the option out)`,
  );
}
