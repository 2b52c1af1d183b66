import { createInterface } from "node:readline";
import { PassThrough } from "node:stream";
import { expect, test } from "vitest";
import { createLogger } from "../../src/log/logger.js";
import { prettyLine } from "../../src/log/pretty.js";

test("text stays text on a terminal", () => {
  const line = {
    time: 0,
    level: "warn",
    msg: "a\nb",
    peer: "\x1b[2J\u009b\u202e",
    target: "two words",
    count: 2,
  };
  expect(prettyLine(JSON.stringify(line)).slice(9)).toBe(
    'WARN  a\\u{a}b peer=\\u{1b}[2J\\u{9b}\\u{202e} target="two words" count=2\n',
  );
});

test("a stalled reader costs a bounded amount of memory, and is told what it missed", async () => {
  const output = new PassThrough();
  const log = createLogger("info", "json", output);
  for (let line = 0; line < 3000; line++) log.info("x".repeat(1000));
  expect(output.writableLength).toBeLessThan(1.01 * 2 ** 20);

  let shown = 0;
  for await (const line of createInterface({ input: output })) {
    const { lines } = JSON.parse(line);
    if (lines !== undefined) return expect(shown + lines).toBe(3000);
    shown++;
  }
});
