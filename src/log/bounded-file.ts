import { copyFileSync, fstatSync, ftruncateSync, writeSync } from "node:fs";

export const MAX_LOG_BYTES = 1024 * 1024;

/**
 * Appends a line to the log file that is open as `fd`. A full one is first copied to `PATH.1` and emptied, and not
 * renamed, since Node's own crash reports and other processes write to the same descriptor.
 */
export function appendBounded(fd: number, path: string, line: string): void {
  try {
    if (fstatSync(fd).size + Buffer.byteLength(line) > MAX_LOG_BYTES) {
      try {
        copyFileSync(path, `${path}.1`);
      } finally {
        ftruncateSync(fd);
      }
    }
    writeSync(fd, line);
  } catch {
    // A full disk loses the line, and nothing else.
  }
}
