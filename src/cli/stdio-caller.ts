import { fstatSync, readFileSync } from "node:fs";
import { constants as system } from "node:os";
import type { LogTerminal } from "./hang-up.js";
import { watchReader } from "./reader-watch.js";
import type { HalfCloses } from "./standard-streams.js";

/** The program at the far end of standard input and output. `--stdio` lives as long as it does, and no longer. */
export class StdioCaller implements HalfCloses {
  readonly readsOutput: boolean = isPipe(1);

  readonly #terminal: LogTerminal;
  readonly #onGone: () => void;
  readonly #seen = new Set<"input end" | "output end" | "signal" | "gone">();
  #stopWatching: (() => void) | undefined;

  constructor(terminal: LogTerminal, onGone: () => void) {
    this.#terminal = terminal;
    this.#onGone = onGone;
  }

  get gone(): boolean {
    return this.#seen.has("gone");
  }

  /**
   * Any other program would have inherited this, as from sftp, which shields its ssh from Ctrl-C. Node resets
   * every signal as it starts. Where the system does not say, a caller of both pipes is left to decide.
   */
  ignores(signal: NodeJS.Signals): boolean {
    if (!this.readsOutput || !isPipe(0) || process.platform === "win32") return false;
    try {
      const mask = /^SigIgn:\s*(\w+)/m.exec(readFileSync(`/proc/${process.ppid}/status`, "latin1"))?.[1];
      return ((BigInt(`0x${mask}`) >> BigInt(system.signals[signal] - 1)) & 1n) === 1n;
    } catch {
      return true;
    }
  }

  onInputEnd(): void {
    this.#seen.add("input end");
    this.#review();
  }

  onTerminalSignal(): void {
    this.#seen.add("signal");
    this.#review();
    // `nohup` would have taken the log off the terminal.
    if (!this.readsOutput) this.#terminal.watch(() => this.#leave());
  }

  onOutputEnd(): void {
    this.#seen.add("output end");
    this.#stopWatching?.();
    this.#stopWatching = undefined;
    if (this.#seen.has("signal")) this.#review();
  }

  /** Where its reading cannot be watched, a signal and the end of the input have to do. */
  #review(): void {
    if (!this.readsOutput) return;
    if (!this.#seen.has("output end")) this.#stopWatching ??= watchReader(() => this.#leave());
    if (!this.#stopWatching && this.#seen.has("signal") && this.#seen.has("input end")) this.#leave();
  }

  #leave(): void {
    if (this.gone) return;
    this.#seen.add("gone");
    this.#onGone();
  }
}

function isPipe(fd: number): boolean {
  try {
    const stats = fstatSync(fd);
    return stats.isFIFO() || stats.isSocket();
  } catch {
    return false; // Windows has no status for some handles.
  }
}
