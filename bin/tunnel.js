#!/usr/bin/env node
// Until the command listens for them, SIGHUP would kill it, and SIGUSR1 would open Node's debugger port.
for (const signal of ["SIGHUP", "SIGUSR1"]) process.on(signal, () => {});

// Name lookups share this pool, and a few stalled ones would fill Node's four threads. It must be sized before
// its first use, and loading an ES module uses it: that is why this folder is CommonJS.
process.env.UV_THREADPOOL_SIZE ??= "32";

require("./program.js").main(process.argv.slice(2), require("../package.json"));
