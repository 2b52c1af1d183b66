import { closeSync, constants, fstatSync, openSync, readFileSync, writeSync } from "node:fs";
import { isatty } from "node:tty";
import { systemCode } from "../errors.js";

// Telling when a terminal has gone, and outliving it.

/** A terminal window sends SIGHUP first and closes afterwards, so it is watched for this many milliseconds. */
const CLOSING_TIME = 2000;
const POLL_INTERVAL = 50;

/** The terminal that the log is shown on, if there is one. */
export class LogTerminal {
  readonly #wasControlled = isatty(2) && hasControllingTerminal();
  #watch: NodeJS.Timeout | undefined;

  /** Its window has closed, or the shell that it was opened for has ended. */
  get gone(): boolean {
    return isHungUp(2) || (this.#wasControlled && !hasControllingTerminal());
  }

  /** After a SIGHUP: calls `onGone` if the terminal turns out to be closing. */
  watch(onGone: () => void, until = performance.now() + CLOSING_TIME): void {
    clearTimeout(this.#watch);
    if (this.gone) onGone();
    else if (isatty(2) && performance.now() < until) {
      this.#watch = setTimeout(() => this.watch(onGone, until), POLL_INTERVAL).unref();
    }
  }
}

/** A terminal that has been hung up no longer counts as one, and fails every write. */
export function isHungUp(fd: number): boolean {
  if (isatty(fd) || !isDevice(fd)) return false;
  try {
    writeSync(fd, Buffer.alloc(0));
    return false;
  } catch (error) {
    return ["EIO", "ENXIO"].includes(systemCode(error));
  }
}

/**
 * For the exit, when Node puts back each terminal's modes as it found them. It aborts if the terminal has gone,
 * and otherwise undoes what ssh has set since. It skips a closed descriptor.
 */
export function letGoOfTerminals(): void {
  if (process.platform === "win32") return;
  for (const fd of [0, 1, 2]) if (isDevice(fd)) closeSync(fd);
}

/** Whether a terminal's Ctrl-C reaches this process's group. Only Linux says so exactly. */
export function isInForeground(): boolean {
  if (process.platform === "win32") return true;
  try {
    const [, , group, , , foreground] = readFileSync("/proc/self/stat", "latin1")
      .replace(/^.*\) /s, "")
      .split(" ");
    return group === foreground;
  } catch {
    return hasControllingTerminal();
  }
}

function isDevice(fd: number): boolean {
  try {
    return fstatSync(fd).isCharacterDevice();
  } catch {
    return false;
  }
}

function hasControllingTerminal(): boolean {
  try {
    closeSync(openSync("/dev/tty", constants.O_WRONLY | constants.O_NONBLOCK));
    return true;
  } catch (error) {
    // Running out of descriptors says nothing about the terminal.
    return ["EMFILE", "ENFILE"].includes(systemCode(error));
  }
}
