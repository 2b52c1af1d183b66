import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { sodiumReady } from "../../src/crypto/sodium.js";
import { formatList, parseList } from "../../src/members/list.js";

await sodiumReady();
const text = readFileSync("test/config/saved/2/state/members", "utf8");
const laptop = text.split("\n")[2];

test("a list is written as it was read, whether or not its lines are at hand", async () => {
  const entries = await parseList(text, "members");
  expect([formatList(entries), formatList(entries.map((entry) => ({ ...entry })))]).toEqual([text, text]);
});

test.each([
  ["nothing in it", "", "1: the list of members is damaged: it must start with"],
  ["a later heading", text.replace("members 1", "members 2"), "1: this list of members is a later release's"],
  [
    "a changed key",
    text.replace(/(?<="laptop","publicKey":"tunnel_public_)./, "~"),
    '3: .*"publicKey" is not a whole',
  ],
  ["no rules", text.replace(',"rules":{"forward":"db"}', ""), "3: .*expected the fields"],
  ["a misspelt expiry", text.replace('"expires"', '"expire"'), "3: .*expected the fields"],
  [
    "a time with no zone",
    text.replace('"expires":null', '"expires":"2030-01-02T03:04:05"'),
    '3: .*"expires" is not a time',
  ],
  [
    "a day that does not exist",
    text.replace('"expires":null', '"expires":"2030-02-30T03:04:05Z"'),
    '3: .*"expires" is not a time',
  ],
  ["a misspelt rule", text.replace('"forward":"db"', '"foward":"db"'), "3: .*rules.foward: unknown option"],
  ["a field twice", text.replace('{"forward":"db"}', '{"forward":"db"},"rules":{}'), "3: .*twice"],
  ["a name twice", `${text}${laptop}`, '7: .*"laptop" is listed twice'],
  ["a key twice", `${text}${laptop.replace("laptop", "twin")}`, "7: .*the same key"],
])("a list with %s is refused, with its line", async (_what, damaged, message) => {
  await expect(parseList(damaged, "members")).rejects.toThrow(new RegExp(`^members:${message}`));
});

test("a list that is cut inside any line is refused, and the error quotes none of it", async () => {
  for (let length = 1; length < text.length; length += 7) {
    if (text[length] === "\n" || text[length - 1] === "\n") continue;
    await expect(parseList(text.slice(0, length), "members")).rejects.toThrow(/^members:\d: [^{]*$/);
  }
});
