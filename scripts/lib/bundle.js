import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { basename } from "node:path";
import { build } from "esbuild";
import { inProject } from "./project.js";

/** Parts of Node that take milliseconds to load, and that a short `--stdio` run never calls. */
const SELDOM_USED = /^(node:)?(child_process|dgram|dns\/promises|fs\/promises|http|https|tls)$/;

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

/** Edits a file of a dependency on its way into the bundle. If an update has moved the text, the build fails. */
function edit(filter, text, replacement) {
  const setup = (bundler) =>
    bundler.onLoad({ filter }, ({ path }) => {
      const source = readFileSync(path, "utf8");
      if (!text.test(source)) throw new Error(`${path} no longer has ${text}`);
      return { contents: source.replace(text, replacement) };
    });
  return { name: "edit", setup };
}

/** The command uses none of pino's transports, which would load Node's worker threads. */
const withoutTransports = [
  edit(/pino.lib.transport\.js$/, /^.*$/s, ""),
  edit(/pino.lib.tools\.js$/, /require\('worker_threads'\)/, "{ isMainThread: true }"),
];

/** libsodium has its WebAssembly as base64, which it decodes in a loop. This adds it to `files` instead. */
const wasmAsFile = (files) =>
  edit(/libsodium\.mjs$/, /\(\w+=>\{for\([^{}]*\)[^{}]*\}\)\("(AGFzbQ[^"]*)"\)/, (_, base64) => {
    files["libsodium.wasm"] = Buffer.from(base64, "base64");
    return 'readWasm("libsodium.wasm")';
  });

/** One other character, even in a comment, would make V8 keep all of the source at two bytes each. */
const inAscii = (text) =>
  text.replace(/[\u0080-\uffff]/g, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`);

/**
 * Bundles the command into tunnel.cjs, between the two texts of `wrapper`. It is not minified, so stack traces keep
 * their names, and a module behind `import()` still runs only when it is asked for. `files` has contents by name.
 */
export async function bundle({ plugins = [], wrapper = ["", ""], ...options }) {
  const files = {};
  const { outputFiles, metafile } = await build({
    absWorkingDir: inProject(),
    outfile: "dist/command/tunnel.cjs",
    bundle: true,
    platform: "node",
    target: "node20.19",
    format: "cjs",
    supported: { "dynamic-import": false },
    define: { "import.meta.url": "bundleUrl" },
    banner: {
      js: `${wrapper[0]}"use strict";\nconst bundleUrl = require("node:url").pathToFileURL(__filename).href;`,
    },
    footer: { js: wrapper[1] },
    // The default build of jsonc-parser hides its imports from a bundler.
    alias: { "jsonc-parser": "jsonc-parser/lib/esm/main.js" },
    // Optional add-ons of ws, which does without them.
    external: ["bufferutil", "utf-8-validate"],
    inject: ["scripts/lib/wasm-loader.js"],
    plugins: [lazyBuiltins, ...withoutTransports, wasmAsFile(files), ...plugins],
    preserveSymlinks: true,
    metafile: true,
    write: false,
    ...options,
  });
  for (const { path, text } of outputFiles) files[basename(path)] = inAscii(text);
  return { files, metafile };
}
