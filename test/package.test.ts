import { existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import manifest from "../package.json" with { type: "json" };

const PACKED = [...manifest.files, "README.md", "LICENSE", "package.json"];
const isPacked = (path) => existsSync(path) && PACKED.some((entry) => `${path}/`.startsWith(`${entry}/`));
const filesIn = (folder) =>
  readdirSync(folder, { recursive: true })
    .filter((name) => /\.\w+$|file$/.test(name))
    .map((name) => join(folder, name));

/** Each pointer that `pattern` finds in the files, and that leads out of the package. */
function broken(files, pattern, base) {
  const pointers = files.flatMap((file) =>
    [...readFileSync(file, "utf8").matchAll(pattern)].map(([path]) => [file, join(base(file), path)]),
  );
  expect(pointers).not.toEqual([]);
  return pointers.filter(([, path]) => !isPacked(path)).map((pointer) => pointer.join(" -> "));
}

test("each link of the manual leads to a file in the package", () => {
  const pages = ["README.md", ...filesIn("docs").filter((file) => file.endsWith(".md"))];
  expect(broken(pages, /(?<=\]\()(?!\w+:)[\w./-]+(?=[#)])/g, dirname)).toEqual([]);
});

test("each page, unit or example that a message or a comment names is in the package", () => {
  const files = [
    "README.md",
    "config.example.json",
    ...["src", "bin", "docs", "deploy", "examples"].flatMap(filesIn),
  ];
  expect(broken(files, /(?<![\w/.-])(docs|deploy|examples)\/[\w/-]*(\.(?!key)\w+|file)/g, () => ".")).toEqual(
    [],
  );
});
