// Plain JavaScript with no test runner, so that the checks of the package and of the single file can run it too.
import { once } from "node:events";
import { Worker } from "node:worker_threads";

/**
 * Sets `strangers` at a time on `targets`, from a thread of their own. A target is `{ kind, port }` on 127.0.0.1, where
 * `kind` is link, ws or wss (with `path`), admin, proxy, or site (with `names`), and `proxyHeader` if it wants one. The
 * server behind a proxy port must have no `--allow` rule, since a damaged request can name any address.
 *
 * `stop(ms)` gives the listeners that long to close the connections that were left stalled. It resolves to how many are
 * `stillOpen`, to `counts` by kind and fault, and to how many conversations of each kind were `answered`.
 */
export function startFuzzer({ targets, seed = 1, strangers = 16 }) {
  const worker = new Worker(new URL("./strangers.js", import.meta.url), {
    workerData: { targets, seed, strangers },
    execArgv: [],
  });
  const report = once(worker, "message");
  return {
    async stop(ms = 0) {
      worker.postMessage(ms);
      return (await report.finally(() => worker.terminate()))[0];
    },
  };
}
