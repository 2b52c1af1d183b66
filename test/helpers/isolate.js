import { mkdtempSync } from "node:fs";
import { rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";

/** Vitest's global setup. What inherits its environment must not find the developer's tunnels, keys or state. */
export function setup() {
  const folder = mkdtempSync(join(tmpdir(), "tunnel-"));
  Object.assign(process.env, { XDG_RUNTIME_DIR: folder, XDG_CONFIG_HOME: folder });
  for (const name of Object.keys(process.env)) {
    if (/^TUNNEL_|^(RUNTIME|STATE)_DIRECTORY$/.test(name)) delete process.env[name];
  }
  return () => rm(folder, { recursive: true, force: true, maxRetries: 5 });
}
