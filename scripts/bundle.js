// Bundles the command into dist/command/, where bin/program.js loads it. The library is compiled by tsc.
import { mkdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { bundle } from "./lib/bundle.js";
import { bundledPackages, licenses } from "./lib/licenses.js";
import { inProject } from "./lib/project.js";

const folder = inProject("dist/command");
const { outputFiles, metafile } = await bundle({
  entryPoints: ["src/cli/main.ts"],
  outfile: join(folder, "tunnel.cjs"),
  sourcemap: true,
  sourcesContent: false,
});
rmSync(folder, { recursive: true, force: true });
mkdirSync(folder, { recursive: true });
for (const { path, contents } of outputFiles) writeFileSync(path, contents);
writeFileSync(join(folder, "licenses.txt"), licenses(bundledPackages(metafile)));
