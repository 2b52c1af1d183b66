import { mkdtempSync, rmSync } from "node:fs";
import { constants, tmpdir } from "node:os";
import { join } from "node:path";

const openScopes = new Set();

/** Owns processes, sockets, folders and namespaces, and releases them in reverse order. */
class Scope {
  #resources = [];

  /** `release` must be synchronous, since it also runs at exit. `gently`, if given, is tried first. */
  defer(release, gently) {
    this.#resources.push({ release, gently });
  }

  tempFolder() {
    const folder = mkdtempSync(join(tmpdir(), "tunnel-bench-"));
    this.defer(() => rmSync(folder, { recursive: true, force: true }));
    return folder;
  }

  async close() {
    while (this.#resources.length > 0) {
      await this.#resources.at(-1).gently?.();
      this.#releaseLast();
    }
  }

  abort() {
    while (this.#resources.length > 0) this.#releaseLast();
  }

  #releaseLast() {
    try {
      this.#resources.pop().release();
    } catch (error) {
      console.error(`cannot clean up: ${error.message}`);
    }
  }
}

export async function withScope(work) {
  const scope = new Scope();
  openScopes.add(scope);
  try {
    return await work(scope);
  } finally {
    await scope.close();
    openScopes.delete(scope);
  }
}

/** Makes a crash or a signal release whatever is still held. */
export function cleanUpOnExit() {
  process.on("exit", () => {
    for (const scope of [...openScopes].reverse()) scope.abort();
  });
  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) {
    process.on(signal, () => process.exit(128 + constants.signals[signal]));
  }
}
