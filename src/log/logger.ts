import { type Logger, pino, stdTimeFunctions } from "pino";
import { printable } from "./printable.js";

/** Lines are dropped while this much waits for a stalled reader, so that logging never holds up traffic. */
const MAX_UNWRITTEN_BYTES = 1024 * 1024;

/** A logger that writes to standard error. */
export function createLogger(level: string, format: "auto" | "json" | "pretty"): Logger {
  const { stderr } = process;
  const pretty = format === "auto" ? stderr.isTTY : format === "pretty";
  return pino(
    {
      level,
      base: null,
      timestamp: stdTimeFunctions.isoTime,
      formatters: { level: (label) => ({ level: label }) },
    },
    {
      write(line: string): void {
        if (stderr.writableLength < MAX_UNWRITTEN_BYTES) stderr.write(pretty ? prettyLine(line) : line);
      },
    },
  );
}

export function prettyLine(json: string): string {
  const { time, level, msg, ...fields } = JSON.parse(json);
  const pairs = Object.entries(fields).map(([name, value]) => {
    return `${name}=${typeof value === "string" && /^[^\s"]+$/.test(value) ? value : JSON.stringify(value)}`;
  });
  const clock = new Date(time).toTimeString().slice(0, 8);
  return `${printable([clock, level.toUpperCase().padEnd(5), msg, ...pairs].join(" "))}\n`;
}
