import type { Budget } from "../protocol/memory/budget.js";
import type { Account } from "./account.js";

/**
 * Makes a budget's ceiling hold. A full budget refuses only new streams, and those that are open can still
 * fill their credit. So past the ceiling, the streams that hold the most are reset.
 */
export function shedWhenOverrun(budget: Budget, accounts: () => Account[]): void {
  let due = false;
  budget.onOverrun = () => {
    if (due) return;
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
