import { closeSync, createReadStream, fstatSync, openSync } from "node:fs";
import { Socket } from "node:net";
import { devNull } from "node:os";
import type { Duplex, Readable } from "node:stream";
import { finished } from "node:stream/promises";
import { isatty } from "node:tty";
import { inWords } from "../errors.js";
import { keepAlive } from "../net/keepalive.js";
import { endWasReset, resetSocket } from "../net/socket.js";
import { isHungUp } from "./hang-up.js";
import { outputError, print, standardOutput } from "./output.js";

export interface HalfCloses {
  onInputEnd(): void;
  /** Just before standard output is closed. */
  onOutputEnd(): void;
}

/** Carries standard input and output over a connection. Rejects unless every byte arrived, both ways. */
export async function carry(connection: Duplex, halfCloses: HalfCloses): Promise<void> {
  const [input, output] = [standardInput(), standardOutput()];
  const onInputError = (error: unknown): void =>
    void connection.destroy(
      new Error(`cannot read standard input: ${inWords(error)} (check where it comes from)`),
    );
  // Under inetd and the like, standard input is a TCP socket, whose reset Node may report as an end.
  const isTcp = input instanceof Socket && input.localPort !== undefined;
  if (isTcp) keepAlive(input);
  input.on("error", onInputError).pipe(connection, { end: false });
  input.on("end", () => {
    if (isTcp && endWasReset(input)) return onInputError("connection reset");
    if (isHungUp(0)) return onInputError("the terminal has closed");
    connection.end();
    halfCloses.onInputEnd();
  });

  let written: Promise<void> | undefined;
  output.on("error", (error) => connection.destroy(outputError(error)));
  connection.pipe(output, { end: false });
  connection.on("end", () => {
    written = print("")
      .then(() => halfCloses.onOutputEnd())
      .then(closeOutput);
    written.catch((error) => connection.destroy(error));
  });
  try {
    await finished(connection);
  } finally {
    input.destroy();
    // What came ahead of a reset is written too, and the reset is the failure to tell of.
    await (written ?? print("")).catch(() => {});
  }
  await written;
}

/**
 * For an exit with a failure. Under inetd, the standard streams are the application's TCP connection, which the
 * kernel would close cleanly.
 */
export function resetStandardSockets(): void {
  for (const fd of [0, 1]) {
    try {
      if (fstatSync(fd).isSocket()) resetSocket(new Socket({ fd, readable: false, writable: false }));
    } catch {
      // It is closed, or a write still waits on it. The other descriptor is the same connection.
    }
  }
}

/** For a disk device or a folder, Node's own stream is an empty one. */
function standardInput(): Readable {
  return process.stdin instanceof Socket ? process.stdin : createReadStream("", { fd: 0, autoClose: false });
}

/** Passes a half-close on. `end` shuts a socket down, but Node never closes its standard output, as a pipe needs. */
async function closeOutput(): Promise<void> {
  if (isatty(1)) return;
  await new Promise((ended) => standardOutput().end(ended));
  try {
    closeSync(1); // A network file system may report a full disk only now.
  } catch (error) {
    throw outputError(error);
  }
  openSync(devNull, "w"); // Takes the freed number, so that no socket does.
}
