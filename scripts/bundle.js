// Bundles the command into dist/command/, where bin/program.js loads it. The library is compiled by tsc.
import { createHash } from "node:crypto";
import { mkdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { bundle } from "./lib/bundle.js";
import { bundledPackages, licenses } from "./lib/licenses.js";
import { inProject } from "./lib/project.js";

/** The bundle is one function: its value as a script, and its export as a module. So loading copies no text. */
const wrapper = [
  '(typeof module === "object" ? module : {}).exports = (module, require, __filename) => {\n',
  "};",
];

const { files, metafile } = await bundle({
  entryPoints: ["src/cli/main.ts"],
  wrapper,
  sourcemap: true,
  sourcesContent: false,
});
files["tunnel.cjs"] += `// sha256 ${createHash("sha256").update(files["tunnel.cjs"]).digest("hex")}\n`;
files["licenses.txt"] = licenses(bundledPackages(metafile));

const folder = inProject("dist/command");
rmSync(folder, { recursive: true, force: true });
mkdirSync(folder, { recursive: true });
for (const [name, content] of Object.entries(files)) writeFileSync(join(folder, name), content);
