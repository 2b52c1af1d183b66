import { existsSync } from "node:fs";
import { basename } from "node:path";
import { build } from "esbuild";
import { attempt } from "./commands.js";
import { inProject } from "./project.js";

/** One other character, even in a comment, would make V8 keep all of the source at two bytes each. */
const inAscii = (text) =>
  text.replace(/[\u0080-\uffff]/g, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`);

/** A copy without .git may lie inside another project's repository, so git is not asked there. */
function commit() {
  const describe = ["git", "describe", "--always", "--abbrev=12", "--exclude=*", "--dirty=-modified"];
  const described = existsSync(inProject(".git")) && attempt(describe, { cwd: inProject() }).stdout;
  return described || process.env.SOURCE_COMMIT || "unknown";
}

/**
 * Bundles the command into tunnel.cjs, between the two texts of `wrapper`. It is not minified, so stack traces keep
 * their names, and a module behind `import()` still runs only when it is asked for. `files` has contents by name.
 */
export async function bundle({ wrapper = ["", ""], ...options }) {
  const files = {};
  const { outputFiles, metafile } = await build({
    absWorkingDir: inProject(),
    outfile: "dist/command/tunnel.cjs",
    bundle: true,
    platform: "node",
    target: "node20.19",
    format: "cjs",
    supported: { "dynamic-import": false },
    define: { "import.meta.url": "bundleUrl", BUILD_COMMIT: JSON.stringify(commit()) },
    banner: {
      js: `${wrapper[0]}"use strict";\nconst bundleUrl = require("node:url").pathToFileURL(__filename).href;`,
    },
    footer: { js: wrapper[1] },
    // The default build of jsonc-parser hides its imports from a bundler.
    alias: { "jsonc-parser": "jsonc-parser/lib/esm/main.js" },
    // Optional add-ons of ws, which does without them.
    external: ["bufferutil", "utf-8-validate"],
    inject: ["scripts/lib/wasm-loader.js"],
    preserveSymlinks: true,
    metafile: true,
    write: false,
    ...options,
  });
  for (const { path, text } of outputFiles) files[basename(path)] = inAscii(text);
  return { files, metafile };
}
