import { setTimeout as sleep } from "node:timers/promises";

export { sleep };

/** Resolves to the first truthy result. The deadline is there to fail a test, never to time one. */
export async function until(look, what = String(look), timeout = 20_000) {
  const deadline = performance.now() + timeout;
  for (;;) {
    const found = await look();
    if (found) return found;
    if (performance.now() > deadline)
      throw new Error(`still waiting for ${typeof what === "function" ? what() : what}`);
    await sleep(10);
  }
}
