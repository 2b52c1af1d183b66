import type { Logger } from "../role/types.js";

export interface Controls {
  /** Drains, for `timeoutMs` if it is given. */
  close(timeoutMs?: number): void;
  /** What SIGHUP does. */
  hangUp(): void;
}

/**
 * Listens for signals at once, and acts on them when `ready` has resolved. A signal during start-up would
 * otherwise kill the process, or be lost if it is PID 1.
 */
export function handleSignals(ready: Promise<Controls>, log: Logger): void {
  const whenReady = (act: (controls: Controls) => void): void => void ready.then(act, () => {});
  let stopping = false;
  for (const signal of ["SIGTERM", "SIGINT"] as const) {
    process.on(signal, () => {
      const again = stopping;
      stopping = true;
      log.info({ signal }, again ? "stopping now" : "draining");
      whenReady((controls) => controls.close(again ? 0 : undefined));
    });
  }
  // Node's own answer to this signal is to open a debugger port, which would give every local user the keys.
  process.on("SIGUSR1", () => {});
  process.on("SIGHUP", () => whenReady((controls) => controls.hangUp()));
}
