import { hostPort } from "../system/address.js";
import { Child } from "../system/child.js";
import { sleep } from "../system/wait.js";
import { nginxStatus } from "./nginx.js";

const SPARE_SECONDS = 30;
const ERRORS = /Socket errors.*|Non-2xx.*/;

export const WRK_NEEDS = { wrk: "wrk", nginx: "nginx-light" };

/**
 * Runs `measure` while wrk is in full swing. wrk's own rate is of no use in a short run, since it
 * includes the handshakes of the first connections. Its error counts do decide whether the run stands.
 */
export async function underWrk(trial, { entry, target }, { connections, keepAlive = true }, measure) {
  const limit = Math.ceil(trial.warmUp + trial.seconds + SPARE_SECONDS);
  const header = keepAlive ? [] : ["--header", "Connection: close"];
  const shape = ["--threads", 1, "--connections", connections, "--duration", limit, "--timeout", 10];
  const wrk = new Child(trial.scope, ["wrk", ...shape, ...header, `http://${hostPort(entry)}/`]);
  if (keepAlive) {
    await wrk.until(
      "open its connections",
      async () => (await nginxStatus(target)).connections >= connections,
    );
  }
  await sleep(trial.warmUp);

  const result = await measure();

  wrk.assertRunning();
  await wrk.stop("SIGINT");
  if (ERRORS.test(wrk.output)) throw new Error(`wrk: ${wrk.output.match(ERRORS)[0]}`);
  if (!/[1-9]\d* requests in/.test(wrk.output)) throw new Error("wrk completed no request");
  return result;
}
