import { spawnSync } from "node:child_process";
import { expect, test } from "vitest";
import { COMMANDS } from "../../src/cli/commands.js";
import { flagOf } from "../../src/config/schema.js";
import { run } from "../helpers/command.js";
import { need } from "../helpers/fronts.js";

test("man shows every command, example and flag, with no warning", async (context) => {
  need("man", context);
  const { stdout: input } = await run(["man"]);
  const env = { PATH: process.env.PATH, MANWIDTH: "200", LC_ALL: "C.UTF-8" };
  const { stdout, stderr } = spawnSync("man", ["--warnings", "--local-file", "-"], {
    input,
    env,
    encoding: "utf8",
  });
  expect(stderr).toBe("");
  for (const [name, { flags, examples, wraps }] of Object.entries(COMMANDS)) {
    const section = stdout
      .split(/^ {3}(?=tunnel )/m)
      .find((part) => new RegExp(`^tunnel ${name}\\s`).test(part));
    for (const example of examples) expect(section).toContain(`tunnel ${example}`);
    for (const flag of wraps ? ["system"] : Object.keys(flags)) expect(section).toContain(flagOf(flag));
  }
});
