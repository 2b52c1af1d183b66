import type { Parse } from "./values.js";

export interface Option<Value = unknown> {
  /** What stands for the value in help. A switch has none. */
  placeholder?: string;
  help: string;
  default?: string;
  /** It takes any number of values. */
  list?: true;
  /** What separates the values in its variable, if not commas. */
  separator?: RegExp;
  /** `parse` returns a list, with one value for each port of a range. */
  ranges?: true;
  /** It may be given with no value, or as `true`, which both stand for the empty text. */
  bare?: true;
  /** A config file's relative paths start at its folder: the whole value is one, or it may hold `unix:PATH`. */
  path?: "file" | "socket";
  /** A reload leaves it as it was. */
  restart?: true;
  parse: Parse<Value>;
  /** One value as it was understood, with no secret in it. Plain text, numbers and switches need none. */
  show?(value: never): string;
}

export type Table = Record<string, Option>;

/** The typed values of a table's options, with the defaults filled in. */
export type Values<Options extends Table> = {
  [Name in keyof Options]: Options[Name] extends { ranges: true }
    ? ReturnType<Options[Name]["parse"]>
    : Options[Name] extends { list: true }
      ? ReturnType<Options[Name]["parse"]>[]
      : ReturnType<Options[Name]["parse"]> | (Options[Name] extends { default: string } ? never : undefined);
};
