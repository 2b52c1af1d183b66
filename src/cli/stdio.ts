import { closeSync, openSync } from "node:fs";
import { devNull } from "node:os";
import type { Duplex } from "node:stream";
import { finished } from "node:stream/promises";
import { inWords } from "../errors.js";
import { endWasReset } from "../net/socket.js";

/** Carries standard input and output over a connection. Rejects unless both directions ended cleanly. */
export async function carryStdio(connection: Duplex): Promise<void> {
  const { stdin, stdout } = process;
  const abort = (which: string) => (error: Error) =>
    connection.destroy(new Error(`${which}: ${inWords(error)}`));
  const onInputError = abort("cannot read standard input");
  // Under inetd and the like, standard input is a TCP socket, whose reset Node may report as an end.
  const isTcp = stdin.localPort !== undefined;
  stdin.on("error", onInputError).pipe(connection, { end: false });
  stdin.on("end", () =>
    isTcp && endWasReset(stdin) ? onInputError(new Error("connection reset")) : connection.end(),
  );
  stdout.on("error", abort("cannot write standard output"));
  connection.pipe(stdout, { end: false });
  connection.on("end", () => stdout.write("", closeStdout));
  try {
    await finished(connection);
  } finally {
    stdin.destroy();
    await new Promise((flushed) => (stdout.writable ? stdout.write("", flushed) : flushed(undefined)));
  }
}

/** Passes a half-close on. `end` shuts a socket down, but Node never closes its standard output, as a pipe needs. */
function closeStdout(error?: Error | null): void {
  if (error || process.stdout.isTTY) return;
  process.stdout.end(() => {
    closeSync(1);
    openSync(devNull, "w"); // Takes the freed number, so that no socket does.
  });
}
