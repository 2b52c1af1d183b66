import { expect, test } from "vitest";
import { parseCommandLine } from "../../src/cli/parse.js";

test("a piece of a token that starts with a dash is no flag, and a flag behind it still is", async () => {
  const line = ["join", "--via", "none", "tunnel1_ab", "-Cd", "--E_f", "--profile", "work"];
  expect(await parseCommandLine(line, { version: "1", description: "" })).toMatchObject({
    flags: { via: "none", profile: "work" },
    operands: ["tunnel1_ab -Cd --E_f"],
  });
});
