import { TunnelError, withoutKeys } from "../errors.js";
import { printable } from "../log/printable.js";
import { standardError } from "../log/terminal.js";

/** The last three are for `tunnel ping`. */
export const Exit = { clean: 0, failure: 1, usage: 2, badName: 3, unreachable: 4, noAnswer: 5 } as const;

/** One line on standard error. */
export function complain(message: string): void {
  standardError().write(`tunnel: ${printable(withoutKeys(message))}\n`);
}

/** Says what went wrong, and returns the exit code. */
export function report(error: unknown): number {
  complain(error instanceof Error ? error.message : String(error));
  return error instanceof TunnelError && error.code === "BAD_CONFIG" ? Exit.usage : Exit.failure;
}
