import { expect, test } from "vitest";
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
