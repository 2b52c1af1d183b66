import { expect, test } from "vitest";
import { FramingAllowance } from "../../src/web/framing-allowance.js";

/** How many of 100,000 messages pass, behind a download of 1 GB. */
function passing({ payload, framing, everyMs = 0 }) {
  const allowance = new FramingAllowance(0, 0);
  allowance.countMessage(1e9);
  allowance.settle(1e9, 0);
  for (let count = 1; count <= 100_000; count++) {
    allowance.countMessage(payload);
    if (!allowance.settle(1e9 + count * (payload + framing), count * everyMs)) return count;
  }
  return "all";
}

test("the smallest chunks under the costliest TLS pass for ever, and so do a hundred pings a second", () => {
  expect(passing({ payload: 529, framing: 8 + 85 })).toBe("all");
  expect(passing({ payload: 0, framing: 6 + 85, everyMs: 10 })).toBe("all");
});

test("a flood of messages with little in them is stopped early, whatever was downloaded before", () => {
  for (const payload of [0, 1, 16]) expect(passing({ payload, framing: 6 })).toBeLessThan(5000);
});
