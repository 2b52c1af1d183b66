import { createWriteStream } from "node:fs";
import { Socket } from "node:net";
import type { Writable } from "node:stream";
import { inWords } from "../errors.js";
import { printable } from "../log/printable.js";
import { terminalStream } from "../log/terminal.js";

let stream: Writable | undefined;
let failure: Promise<Error>;

/** Node's own stream takes a short write to a file for a whole one, and drops what goes to a disk device. */
export function standardOutput(): Writable {
  if (stream !== undefined) return stream;
  const output: Writable =
    terminalStream(1) ??
    (process.stdout instanceof Socket ? process.stdout : createWriteStream("", { fd: 1, autoClose: false }));
  failure = new Promise((resolve) => output.on("error", resolve));
  stream = output;
  return output;
}

/** Resolves once this text, if any, and all before it is written. Rejects if any of it is not. */
export async function print(text: string): Promise<void> {
  const output = standardOutput();
  // Even an empty write fails on a socket whose reader has taken everything and gone.
  const written = new Promise<Error | null | undefined>((resolve) =>
    text === "" && output.writableLength === 0 ? resolve(output.errored) : output.write(text, resolve),
  );
  const error = await Promise.race([failure, written]);
  if (error) throw outputError(error);
}

/** For text that another process or a peer may have chosen. */
export function printLines(lines: string[]): Promise<void> {
  return print(lines.map((line) => `${printable(line.trimEnd())}\n`).join(""));
}

export function outputError(cause: unknown): Error {
  return new Error(`cannot write standard output: ${inWords(cause)} (check where it leads)`, { cause });
}
