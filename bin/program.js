// Loads the bundled command, with V8's compile cache.
//
// The cache is code, so it lives beside the bundle: whoever can change the one can already change the other.
// Node's `module.enableCompileCache` is not in Node 20, and its default folder is one that all users share.
const fs = require("node:fs");
const { createRequire } = require("node:module");
const { join } = require("node:path");
const { Script } = require("node:vm");

const BUNDLE = join(__dirname, "../dist/command/tunnel.cjs");
const CHECKSUM_BYTES = 4;

/** V8 tells one source from another only by its length, so the name has the hash that the bundle ends with. */
function cachePath(source, kind) {
  const hash = source.slice(-100).match(/sha256 (\w+)/)[1];
  return join(BUNDLE, `../${hash}-${process.version}-${process.arch}-${kind}.cache`);
}

/** V8 checks only a cache's header and length, and crashes on a damaged body. So the file ends with this. */
function checksumOf(data) {
  const checksum = Buffer.alloc(CHECKSUM_BYTES);
  checksum.writeUInt32BE(require("node:zlib").crc32(data));
  return checksum;
}

function writeCache(path, script) {
  const draft = `${path}.${process.pid}`;
  try {
    fs.closeSync(fs.openSync(draft, "wx", 0o644));
  } catch {
    return; // An installation that this user cannot write to only starts a little slower.
  }
  try {
    const data = script.createCachedData();
    fs.writeFileSync(draft, Buffer.concat([data, checksumOf(data)]), { flush: true });
    fs.renameSync(draft, path);
  } catch {
    fs.rmSync(draft, { force: true });
  }
}

function readCache(path) {
  try {
    const file = fs.readFileSync(path);
    const data = file.subarray(0, -CHECKSUM_BYTES);
    return checksumOf(data).equals(file.subarray(data.length)) ? data : undefined;
  } catch {
    return undefined;
  }
}

/** Returns the function that the bundle consists of. */
function compile() {
  // Node applies source maps only to what it loads itself.
  if (process.sourceMapsEnabled) return require(BUNDLE);
  const source = fs.readFileSync(BUNDLE, "utf8");
  // A cache holds what the run that saved it had compiled. `--stdio` starts most often, so it gets its own.
  const path = cachePath(source, process.argv.includes("--stdio") ? "stdio" : "any");
  const own = readCache(path);
  const script = new Script(source, {
    filename: BUNDLE,
    cachedData: own ?? readCache(cachePath(source, "any")),
  });
  if (own === undefined || script.cachedDataRejected) {
    process.on("exit", (code) => code === 0 && writeCache(path, script));
  }
  return script.runInThisContext();
}

if (!fs.existsSync(BUNDLE)) {
  console.error(`tunnel: cannot load the program: ${BUNDLE} is missing (in a checkout, run npm ci)`);
  process.exit(1);
}
compile()(module, createRequire(BUNDLE), BUNDLE);
