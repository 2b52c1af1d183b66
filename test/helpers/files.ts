import { randomBytes } from "node:crypto";
import { mkdirSync, mkdtempSync, writeFileSync } from "node:fs";
import { rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { onTestFinished } from "vitest";

export const newKey = () => randomBytes(32).toString("hex");

/** A folder that goes when the test ends. `write` saves text, bytes or JSON there, and returns the path. */
export function folder() {
  const root = mkdtempSync(join(tmpdir(), "tunnel-"));
  // A process that is just exiting may still write here. `rmSync` would retry without listing the folder again.
  onTestFinished(() => rm(root, { recursive: true, force: true, maxRetries: 5 }));
  const path = (name) => join(root, name);
  function write(name, content, mode = 0o600) {
    const raw = typeof content === "string" || content instanceof Uint8Array;
    mkdirSync(dirname(path(name)), { recursive: true });
    writeFileSync(path(name), raw ? content : JSON.stringify(content, null, 2), { mode });
    return path(name);
  }
  return { root, path, write };
}
