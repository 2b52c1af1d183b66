import { Exit } from "./exit.js";

/** How long a start may hold up a signal that asks for a stop, in milliseconds. */
const START_GRACE = 2000;
/** Left to Node, these would have the kernel close every socket cleanly, and some would dump the keys to disk. */
const FATAL: NodeJS.Signals[] = ["SIGQUIT", "SIGBREAK", "SIGUSR2", "SIGALRM", "SIGXCPU"];

/**
 * Listens for signals at once, and acts on them when `ready` has resolved. A signal during start-up would
 * otherwise kill the process, or be lost if it is PID 1.
 */
export function handleSignals(ready: Promise<{ onSignal(signal: NodeJS.Signals): void }>): void {
  // Node's diagnostic flags may have been given one of them.
  const fatal = FATAL.filter((signal) => process.listenerCount(signal) === 0);
  for (const signal of ["SIGHUP", "SIGINT", "SIGTERM", ...fatal] as const) {
    process.on(signal, () => {
      const stuck = signal === "SIGHUP" ? undefined : setTimeout(() => die(signal), START_GRACE).unref();
      void ready
        .finally(() => clearTimeout(stuck))
        .then(
          (running) => running.onSignal(meaningOf(signal)),
          () => {},
        );
    });
  }
}

export function isFatal(signal: NodeJS.Signals): boolean {
  return FATAL.includes(signal);
}

/** On Windows, SIGHUP only ever says that the console is closing. */
function meaningOf(signal: NodeJS.Signals): NodeJS.Signals {
  return signal === "SIGHUP" && process.platform === "win32" ? "SIGTERM" : signal;
}

/** An exit would wait for the read that is stuck, of a key from a pipe for instance. */
function die(cause: NodeJS.Signals): void {
  const signal = cause === "SIGINT" ? cause : "SIGTERM";
  process.removeAllListeners(signal).kill(process.pid, signal);
  process.exit(Exit.failure);
}
