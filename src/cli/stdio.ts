import { setTimeout as sleep } from "node:timers/promises";
import { isatty } from "node:tty";
import type { TunnelClient } from "../api/types.js";
import { Exit, report } from "./exit.js";
import type { LogTerminal } from "./hang-up.js";
import { Holder } from "./holder.js";
import { outputError } from "./output.js";
import type { Plan } from "./plan.js";
import type { Shutdown } from "./shutdown.js";
import type { Running } from "./signals.js";
import { carry } from "./standard-streams.js";

/** How long last bytes may stand still, on the link or ahead of standard output, in milliseconds. */
const FLUSH_GRACE = 1000;

/** `tunnel client --stdio`. A terminal's signals stop it if it talks to that terminal. Else it follows its holder. */
export function runStdio(
  client: TunnelClient,
  plan: Plan,
  shutdown: Shutdown,
  terminal: LogTerminal,
): Running {
  const interactive = isatty(0) || isatty(1);
  const connection = client.connect(plan.stdio);
  const holder = new Holder(terminal, async () => {
    await standstill(client);
    connection.destroy(outputError("its reader has gone"));
    shutdown.close(0);
  });
  let signalled = false;
  // Whoever pressed Ctrl-C knows why it ends, and an ssh that has hung up wants to hear no more.
  const expected = (): boolean => signalled && (interactive || holder.mayHaveGone);
  const carried = carry(connection, holder).then(
    () => Exit.clean,
    (error) => (expected() ? Exit.failure : report(error)),
  );
  void carried.then(() => shutdown.close(expected() ? FLUSH_GRACE : undefined));

  return {
    exitCode: shutdown.done.then(
      (code) => code || Promise.race([carried, sleep(FLUSH_GRACE, Exit.failure, { ref: false })]),
    ),
    onSignal(signal) {
      if (!["SIGHUP", "SIGINT", "SIGQUIT"].includes(signal)) return shutdown.onSignal(signal, plan);
      signalled = true;
      if (interactive) return signal === "SIGQUIT" ? shutdown.onSignal(signal, plan) : shutdown.close(0);
      holder.onTerminalSignal();
      // With `nohup` out of sight, SIGHUP cannot be told from one that the holder outlives.
      if (signal !== "SIGHUP" && !holder.ignores(signal)) {
        shutdown.onSignal(signal, { ...plan, watched: plan.watched && !holder.readsOutput });
      }
    },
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
