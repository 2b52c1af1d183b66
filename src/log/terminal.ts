import { constants, createWriteStream, openSync, writeSync } from "node:fs";
import { Writable } from "node:stream";
import { isatty } from "node:tty";

/** How long a terminal that takes nothing is left alone, at most, in milliseconds. */
const MAX_RETRY_DELAY = 64;

let errorStream: Writable | undefined;

/** Standard error, as a stream that never holds the process up. */
export function standardError(): Writable {
  errorStream ??= terminalStream(2)?.on("error", () => {});
  return errorStream ?? process.stderr;
}

export function redirectStandardError(stream: Writable): void {
  errorStream = stream;
}

/**
 * Node writes to a terminal synchronously, so Ctrl-S would stop all traffic. This stream waits instead.
 * `undefined` if the descriptor is no terminal, or is a Windows console, which only Node's own stream can drive.
 */
export function terminalStream(fd: number): Writable | undefined {
  if (process.platform === "win32" || !isatty(fd)) return undefined;
  const own = reopen(fd);
  if (own === undefined) return createWriteStream("", { fd, autoClose: false });
  return new Writable({ write: (bytes, _encoding, done) => writeWhenTaken(own, bytes, done) });
}

/** The shell shares the inherited descriptor's flags, so only one of our own may be made non-blocking. */
function reopen(fd: number): number | undefined {
  for (const path of [`/proc/self/fd/${fd}`, "/dev/tty"]) {
    try {
      return openSync(path, constants.O_WRONLY | constants.O_NONBLOCK | constants.O_NOCTTY);
    } catch {
      // Not Linux, or the terminal belongs to another user.
    }
  }
  return undefined;
}

function writeWhenTaken(fd: number, bytes: Buffer, done: (error?: Error) => void, delay = 1): void {
  let written = 0;
  try {
    while (written < bytes.length) written += writeSync(fd, bytes, written);
  } catch (error) {
    const wait = written > 0 ? 1 : Math.min(2 * delay, MAX_RETRY_DELAY);
    if ((error as NodeJS.ErrnoException).code !== "EAGAIN") done(error as Error);
    else setTimeout(() => writeWhenTaken(fd, bytes.subarray(written), done, wait), wait);
    return;
  }
  done();
}
