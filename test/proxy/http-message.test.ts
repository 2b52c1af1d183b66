import { expect, test } from "vitest";
import { endToEnd } from "../../src/proxy/http-message.js";

// A pattern that tried again from each space would need hours for this.
test("the names in a Connection header are found in one pass, however they are spaced", () => {
  const headers = { connection: `x${" ".repeat(3_000_000)}y , A,\tb ` };
  expect(endToEnd({ headers, rawHeaders: ["a", "1", "B", "2", "c", "3"] })).toEqual([["c", "3"]]);
});
