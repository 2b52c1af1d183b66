import { readFile } from "node:fs/promises";
import { expect, test } from "vitest";
import { replaceFile } from "../../src/members/durable.js";
import { folder } from "../helpers/files.js";
import { filesIn } from "../helpers/members.js";

test("writers that overlap lose no change, and clear away a crashed one's draft", async () => {
  const { root, write } = folder();
  const path = write("list", "");
  write("list.0123456789ab.tmp", "half of a li");
  const letters = [..."abcdef"];
  await Promise.all(
    letters.map((letter) => replaceFile(path, async () => (await readFile(path, "utf8")) + letter)),
  );
  const { list, ...others } = filesIn(root);
  expect([[...list].sort(), others]).toEqual([letters, {}]);
});

test("a writer that another overtakes between its read and its rename reads again", async () => {
  const path = folder().write("list", "");
  const append = (letter) => async () => (await readFile(path, "utf8")) + letter;
  const overtakers = [() => replaceFile(path, append("b"))];
  await replaceFile(path, append("a"), async () => overtakers.pop()?.());
  expect(await readFile(path, "utf8")).toBe("ba");
});
