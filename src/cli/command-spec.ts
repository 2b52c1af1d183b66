import type { Table } from "../config/option.js";
import type { RoleName } from "../config/schema.js";
import type { Given } from "../config/validate.js";

export interface CommandSpec {
  summary: string;
  examples: string[];
  flags: Table;
  /** The flags that help shows first, in order. */
  common?: string[];
  /** The help for each argument, by its syntax: `<NEEDED>`, `[OPTIONAL]` or `[SEVERAL...]`. */
  operands?: Record<string, string>;
  /** Its operands are a command, behind `--`. */
  runsCommand?: true;
  /** It takes this role's flags to pass them on, and help leaves them out. */
  wraps?: RoleName;
  run(flags: Given, operands: string[], all: Commands): Promise<number>;
}

export type Commands = Record<string, CommandSpec>;
export type NamedCommand = [name: string, spec: CommandSpec];
