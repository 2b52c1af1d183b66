import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

/** The path of a file in this checkout. */
export const inProject = (...parts) => join(fileURLToPath(new URL("../..", import.meta.url)), ...parts);

/** A private folder that goes when the process exits. */
export function scratchFolder() {
  const folder = mkdtempSync(join(tmpdir(), "tunnel-check-"));
  process.on("exit", () => rmSync(folder, { recursive: true, force: true }));
  return folder;
}
