// Goes into the bundle, where it compiles libsodium's WebAssembly.

/** V8 counts its wait before optimising in bytes of code that have run. Its defaults are by version of Node. */
const LONGER_BUDGET = 100_000_000;
const DEFAULT_BUDGET = { 20: 1_800_000, 22: 13_000_000, 24: 13_000_000, 26: 13_000_000 };

/**
 * V8 would start to optimise it during the very first handshake. That costs a short run far more than it saves, and
 * holds up its exit. So the module gets a longer wait, which a busy process still passes within moments.
 */
function compile(bytes) {
  const usual = DEFAULT_BUDGET[Number.parseInt(process.versions.node, 10)];
  if (usual === undefined) return new WebAssembly.Module(bytes);
  const { setFlagsFromString } = require("node:v8");
  setFlagsFromString(`--wasm-tiering-budget=${LONGER_BUDGET}`);
  const module = new WebAssembly.Module(bytes);
  // While any flag differs from its default, V8 refuses every compile cache, even that of Node's own modules.
  setFlagsFromString(`--wasm-tiering-budget=${usual}`);
  return module;
}

async function instantiate(bytes, imports) {
  const module = compile(bytes);
  return { module, instance: new WebAssembly.Instance(module, imports) };
}

export { instantiate as "WebAssembly.instantiate" };
