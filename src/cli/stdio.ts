import { setTimeout as sleep } from "node:timers/promises";
import { isatty } from "node:tty";
import type { Logger } from "pino";
import type { TunnelClient } from "../api/types.js";
import { Exit, report } from "./exit.js";
import type { LogTerminal } from "./hang-up.js";
import { outputError } from "./output.js";
import type { Plan } from "./plan.js";
import type { Shutdown } from "./shutdown.js";
import { carry } from "./standard-streams.js";
import { StdioCaller } from "./stdio-caller.js";

/** How long last bytes may stand still, on the link or ahead of standard output, in milliseconds. */
const FLUSH_GRACE = 1000;
const TERMINAL_SIGNALS: NodeJS.Signals[] = ["SIGHUP", "SIGINT", "SIGQUIT"];

interface Surroundings {
  shutdown: Shutdown;
  terminal: LogTerminal;
  log: Logger;
}

/** `tunnel client --stdio`. A terminal's signals stop it if it talks to that terminal. Else it follows its caller. */
export function runStdio(
  client: TunnelClient,
  plan: Plan,
  { shutdown, terminal, log }: Surroundings,
): { exitCode: Promise<number>; onSignal(signal: NodeJS.Signals): void } {
  const interactive = isatty(0) || isatty(1);
  const connection = client.connect(plan.stdio);
  let signalled = false;
  let quiet = false;
  /** Whoever pressed the key knows why it ends, and an ssh that has hung up wants to hear no more. */
  function hush(): void {
    quiet = true;
    if (log.level === "warn") log.level = "error";
  }

  const caller = new StdioCaller(terminal, async () => {
    if (signalled) hush();
    await standstill(client);
    connection.destroy(outputError("its reader has gone"));
    shutdown.close(0);
  });
  const carried = carry(connection, caller).then(
    () => Exit.clean,
    (error) => (quiet ? Exit.failure : report(error)),
  );
  void carried.then((code) => shutdown.close(code === Exit.clean ? undefined : FLUSH_GRACE));

  function onTerminalSignal(signal: NodeJS.Signals): void {
    signalled = true;
    if (caller.gone) hush();
    caller.onTerminalSignal();
    // Node hides `nohup` from us, so SIGHUP is always left to the caller.
    if (!interactive && (signal === "SIGHUP" || caller.ignores(signal))) return;
    if (interactive || caller.readsOutput) hush();
    if (interactive && signal !== "SIGQUIT") shutdown.close(0);
    else shutdown.onSignal(signal, plan);
  }

  return {
    exitCode: shutdown.done.then(
      (code) => code || Promise.race([carried, sleep(FLUSH_GRACE, Exit.failure, { ref: false })]),
    ),
    onSignal: (signal) =>
      TERMINAL_SIGNALS.includes(signal) ? onTerminalSignal(signal) : shutdown.onSignal(signal, plan),
  };
}

/** Resolves when nothing is being sent or acknowledged any more. */
async function standstill(client: TunnelClient): Promise<void> {
  const progress = (): string => {
    const { bufferedBytes, peers } = client.status();
    return String([bufferedBytes, ...peers.map((peer) => peer.payloadBytesSent)]);
  };
  for (let before = ""; before !== progress(); await sleep(FLUSH_GRACE, undefined, { ref: false })) {
    before = progress();
  }
}
