import { fileURLToPath } from "node:url";
import { expect, test } from "vitest";
import { program } from "../helpers/command.js";

const CONNECTIONS = process.env.SOAK ? 100_000 : 1500;
const CHURN = fileURLToPath(new URL("../helpers/churn.js", import.meta.url));
// Compiled code lives on the heap too. It would grow by over 1 MiB as functions get hot, and shrink as others cool.
const STEADY_HEAP = ["--expose-gc", "--no-opt", "--no-maglev", "--no-sparkplug", "--no-flush-bytecode"];

test.runIf(process.platform === "linux")(
  `after ${CONNECTIONS} connections that end in every way, descriptors, timers and memory are back`,
  async () => {
    const { stdout, stderr } = await program([process.execPath, ...STEADY_HEAP, CHURN, CONNECTIONS]).exited;
    expect(stderr).toBe("");
    const { before, after, endings } = JSON.parse(stdout);
    if (process.env.SOAK) console.log({ before, after, endings });
    expect(Object.keys(endings).sort()).toEqual(["end", "reset"]);
    expect({ ...after, heapMib: 0 }).toEqual({ ...before, heapMib: 0 });
    expect(after.heapMib - before.heapMib).toBeLessThan(0.5);
  },
  // It may have to wait twice for an idle lane to close.
  process.env.SOAK ? undefined : 120_000,
);
