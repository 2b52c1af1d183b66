#!/usr/bin/env node
// Name lookups share this pool, and a few stalled ones would fill Node's four threads. It must be sized before
// its first use, and loading an ES module uses it: that is why this one file is CommonJS.
process.env.UV_THREADPOOL_SIZE ??= "32";

import("../dist/cli/main.js").then(
  ({ main }) => main(process.argv.slice(2)),
  (error) => {
    console.error(`tunnel: cannot load the program: ${error.message} (in a checkout, run npm ci)`);
    process.exitCode = 1;
  },
);
