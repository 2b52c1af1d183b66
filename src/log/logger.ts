import type { Writable } from "node:stream";
import { isatty } from "node:tty";
import { type Logger, pino, stdTimeFunctions } from "pino";
import { version } from "../version.js";
import { prettyLine, terminalLine } from "./pretty.js";
import { standardError } from "./terminal.js";

/** Lines are dropped while this much waits for a stalled reader, so that logging never holds up traffic. */
const MAX_UNWRITTEN_BYTES = 1024 * 1024;

export type LogFormat = "auto" | "json" | "pretty";

/** Whether a person reads the log as it is written. */
export function isWatched(format: LogFormat): boolean {
  return format !== "json" && isatty(2);
}

export function createLogger(level: string, format: LogFormat, output: Writable = standardError()): Logger {
  const render = isWatched(format) ? terminalLine : format === "pretty" ? prettyLine : String;
  let dropped = 0;
  let made = 0;
  function reportDropped(): void {
    const lines = dropped;
    dropped = 0;
    log.warn({ lines }, "log lines were dropped while nothing read them");
  }
  function write(line: string): void {
    if (output.writableLength < MAX_UNWRITTEN_BYTES) output.write(render(line));
    else if (dropped++ === 0) output.once("drain", reportDropped);
  }
  const log: Logger = pino(
    {
      level,
      base: null,
      timestamp: stdTimeFunctions.isoTime,
      formatters: {
        level: (label) => ({ level: label }),
        // Whatever the first line tells of, it also says which release wrote the log.
        log: (fields) => (made++ === 0 ? { ...fields, version: version() } : fields),
      },
    },
    { write },
  );
  return log;
}
