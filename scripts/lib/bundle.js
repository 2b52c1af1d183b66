import { createRequire } from "node:module";
import { build } from "esbuild";
import { inProject } from "./project.js";

/** Parts of Node that take milliseconds to load, and that a short `--stdio` run never calls. */
const SELDOM_USED = /^(node:)?(child_process|dgram|http|https|tls|worker_threads)$/;

/** Stands in for each of those with a module of getters, so that it loads when it is first used. */
const lazyBuiltins = {
  name: "lazy-builtins",
  setup(bundler) {
    bundler.onResolve({ filter: SELDOM_USED }, ({ path, namespace }) =>
      namespace === "lazy"
        ? { path, external: true }
        : { path: path.replace(/^(node:)?/, "node:"), namespace: "lazy" },
    );
    bundler.onLoad({ filter: /./, namespace: "lazy" }, ({ path }) => ({
      contents: `
        let loaded;
        for (const name of ${JSON.stringify(Object.keys(createRequire(import.meta.url)(path)))}) {
          Object.defineProperty(exports, name, { enumerable: true, get: () => (loaded ??= require("${path}"))[name] });
        }`,
    }));
  },
};

/**
 * Bundles the command into one CommonJS script. It is not minified, so stack traces keep their names, and a module
 * behind `import()` still runs only when it is asked for.
 */
export function bundle({ plugins = [], ...options }) {
  return build({
    absWorkingDir: inProject(),
    bundle: true,
    platform: "node",
    target: "node20.19",
    format: "cjs",
    supported: { "dynamic-import": false },
    define: { "import.meta.url": "bundleUrl" },
    banner: { js: '"use strict";\nconst bundleUrl = require("node:url").pathToFileURL(__filename).href;' },
    // The default build of jsonc-parser hides its imports from a bundler.
    alias: { "jsonc-parser": "jsonc-parser/lib/esm/main.js" },
    // Optional add-ons of ws, which does without them.
    external: ["bufferutil", "utf-8-validate"],
    plugins: [lazyBuiltins, ...plugins],
    preserveSymlinks: true,
    metafile: true,
    write: false,
    ...options,
  });
}
