// Loads the bundled command, with V8's compile cache.
//
// The cache is code, so it lives beside the bundle: whoever can change the one can already change the other.
// Node's `module.enableCompileCache` is not in Node 20, and its default folder is one that all users share.
const fs = require("node:fs");
const { createRequire } = require("node:module");
const { join } = require("node:path");
const { Script } = require("node:vm");

const BUNDLE = join(__dirname, "../dist/command/tunnel.cjs");
const CACHE = `${BUNDLE}.${process.version}-${process.arch}.cache`;

/** V8 checks only the length of the source, so the file starts with a copy of the source that it is for. */
function readCache(source) {
  try {
    const file = fs.readFileSync(CACHE);
    return source.equals(file.subarray(0, source.length)) ? file.subarray(source.length) : undefined;
  } catch {
    return undefined;
  }
}

function writeCache(source, script) {
  const draft = `${CACHE}.${process.pid}`;
  try {
    const file = fs.openSync(draft, "wx", 0o644);
    try {
      fs.writeFileSync(file, Buffer.concat([source, script.createCachedData()]));
      fs.fsyncSync(file);
      fs.closeSync(file);
      fs.renameSync(draft, CACHE);
    } finally {
      fs.rmSync(draft, { force: true });
    }
  } catch {
    // An installation that this user cannot write to only starts a little slower.
  }
}

function load() {
  // Node applies source maps only to what it loads itself.
  if (process.sourceMapsEnabled) return require(BUNDLE);
  const source = fs.readFileSync(BUNDLE);
  const cachedData = readCache(source);
  const script = new Script(`(function (module, require, __filename) {${source}\n})`, {
    filename: BUNDLE,
    cachedData,
  });
  // At the exit, so that the cache also holds the functions that were compiled as they were first called.
  if (cachedData === undefined) process.on("exit", () => writeCache(source, script));
  const bundle = {};
  script.runInThisContext()(bundle, createRequire(BUNDLE), BUNDLE);
  return bundle.exports;
}

if (!fs.existsSync(BUNDLE)) {
  console.error(`tunnel: cannot load the program: ${BUNDLE} is missing (in a checkout, run npm ci)`);
  process.exit(1);
}
module.exports = load();
