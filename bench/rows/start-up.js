import { spawnSync } from "node:child_process";
import { plainTarget } from "../load/sockets.js";
import { median } from "../results.js";
import { environment, invocation } from "../system/commands.js";
import { now } from "../system/wait.js";

const RUNS = 7;
const MESSAGE = "hello\n";
const TIMEOUT_MS = 15_000;

function timeEcho({ words, env }) {
  const options = { input: MESSAGE, env: environment(env), encoding: "utf8", timeout: TIMEOUT_MS };
  const start = now();
  const { status, stdout, stderr } = spawnSync(...invocation(words), options);
  if (status !== 0 || stdout !== MESSAGE) throw new Error(`the echo failed: ${stderr.trim()}`);
  return (now() - start) * 1000;
}

export const stdio = {
  name: "stdio",
  title: "A whole --stdio echo, from start to exit",
  metrics: { time: "ms" },
  contenders: ["tunnel", "tunnel-previous", "tunnel-release"],
  async measure(trial) {
    const command = await trial.openStdio(plainTarget);
    timeEcho(command); // The warm-up, for the caches.
    return { time: median(Array.from({ length: RUNS }, () => timeEcho(command))) };
  },
};
