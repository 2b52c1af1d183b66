import { TunnelError, withoutKeys } from "../errors.js";
import { printable } from "../log/printable.js";
import { standardError } from "../log/terminal.js";

export const Exit = {
  clean: 0,
  failure: 1,
  usage: 2,
  // For `tunnel ping`.
  badName: 3,
  unreachable: 4,
  noAnswer: 5,
  // With `-- COMMAND`, where the lower codes are the command's.
  ownFailure: 125,
  cannotRun: 126,
  notFound: 127,
} as const;

/** What Node says when the process's surroundings fail it, which can happen in many places. */
const SURROUNDINGS: [sign: RegExp, message: string][] = [
  [/\buv_cwd\b/, "the working folder has been deleted (change to another, or write whole paths)"],
  [
    /WebAssembly is not defined/,
    "libsodium needs WebAssembly, which is turned off (run Node without --jitless)",
  ],
];

/** One line on standard error. */
export function complain(message: string): void {
  standardError().write(`tunnel: ${printable(withoutKeys(message))}\n`);
}

export function warnOfExposed(file: string): void {
  complain(`warning: other users can read ${file} (run chmod 600 on it)`);
}

/** Says what went wrong, and returns the exit code. */
export function report(error: unknown): number {
  const message = error instanceof Error ? error.message : String(error);
  const known = error instanceof TunnelError ? undefined : SURROUNDINGS.find(([sign]) => sign.test(message));
  complain(known?.[1] ?? message);
  return error instanceof TunnelError && error.code === "BAD_CONFIG" ? Exit.usage : Exit.failure;
}
