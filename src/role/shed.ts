import type { Budget } from "../protocol/memory/budget.js";
import type { Account } from "./account.js";

/**
 * Makes a budget's ceiling hold. A full budget refuses only new streams, and those that are open can still
 * fill their credit. So past the ceiling, the streams that hold the most are reset.
 */
export function shedWhenOverrun(budget: Budget, accounts: () => Account[]): void {
  let due = false;
  /** What was left after a search that gave no relief. Unacknowledged chunks, for one, cannot be shed. */
  let stuck = { held: 0, limit: 0 };
  budget.onOverrun = () => {
    // A search looks at every stream, so it is not repeated for each small charge.
    const unchanged = budget.limit === stuck.limit && Math.abs(budget.held - stuck.held) < budget.limit / 16;
    if (due || unchanged) return;
    due = true;
    // The call comes from the middle of a stream's own step.
    process.nextTick(() => {
      const holders = accounts().flatMap((account) =>
        [...account.streams.keys()].map((stream) => ({ account, stream })),
      );
      for (const { account, stream } of holders.sort((a, b) => b.stream.buffered - a.stream.buffered)) {
        if (budget.relieved || stream.buffered === 0) break;
        account.shed(stream);
      }
      stuck = { held: budget.held, limit: budget.relieved ? 0 : budget.limit };
      due = false;
    });
  };
}

/** Stalled streams charge nothing more, so what they hold above a lower ceiling has to be taken back now. */
export function resize(budget: Budget, limit: number): void {
  const lowered = limit < budget.limit;
  budget.limit = limit;
  if (lowered && !budget.relieved) budget.onOverrun?.();
}
