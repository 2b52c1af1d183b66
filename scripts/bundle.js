// Bundles the command into dist/command/, where bin/program.js loads it. The library is compiled by tsc.
import { createHash } from "node:crypto";
import { appendFileSync, mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { bundle } from "./lib/bundle.js";
import { bundledPackages, licenses } from "./lib/licenses.js";
import { inProject } from "./lib/project.js";

const folder = inProject("dist/command");
const outfile = join(folder, "tunnel.cjs");
const { files, metafile } = await bundle({
  entryPoints: ["src/cli/main.ts"],
  outfile,
  sourcemap: true,
  sourcesContent: false,
});
rmSync(folder, { recursive: true, force: true });
mkdirSync(folder, { recursive: true });
for (const { path, text } of files) writeFileSync(path, text);
appendFileSync(outfile, `// sha256 ${createHash("sha256").update(readFileSync(outfile)).digest("hex")}\n`);
writeFileSync(join(folder, "licenses.txt"), licenses(bundledPackages(metafile)));
