import { setTimeout as sleep } from "node:timers/promises";

const CHECK_TIMEOUT = 180_000;
const WAIT_TIMEOUT = 60_000;

/** Runs a table of claims and their checks, in order, prints each verdict, and exits with 1 if any failed. */
export async function runChecks(checks) {
  // Through `exit`, so that its listeners end the processes and remove the folders.
  for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => process.exit(1));
  const count = { passed: 0, failed: 0 };
  for (const [claim, check] of Object.entries(checks)) {
    try {
      const late = sleep(CHECK_TIMEOUT).then(() => Promise.reject(new Error("it did not finish")));
      await Promise.race([late, (async () => check())()]);
      count.passed++;
      console.log(`ok    ${claim}`);
    } catch (error) {
      count.failed++;
      console.log(`FAIL  ${claim}\n${error.message}`);
    }
  }
  console.log(`${count.passed} passed, ${count.failed} failed`);
  process.exit(count.failed === 0 ? 0 : 1);
}

/** Resolves to the first truthy result of `look`. `explain` gives the message if none comes. */
export async function until(look, explain) {
  const deadline = Date.now() + WAIT_TIMEOUT;
  for (;;) {
    const found = look();
    if (found) return found;
    if (Date.now() > deadline) throw new Error(explain());
    await sleep(20);
  }
}
