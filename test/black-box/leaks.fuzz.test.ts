import { fileURLToPath } from "node:url";
import { expect, test } from "vitest";
import { program } from "../helpers/command.js";

const CONNECTIONS = process.env.SOAK ? 100_000 : 1500;
const CHURN = fileURLToPath(new URL("../helpers/churn.js", import.meta.url));

test.runIf(process.platform === "linux")(
  `after ${CONNECTIONS} connections that end in every way, descriptors, timers and memory are back`,
  async () => {
    const { stdout, stderr } = await program([process.execPath, "--expose-gc", CHURN, CONNECTIONS]).exited;
    expect(stderr).toBe("");
    const { before, after, endings } = JSON.parse(stdout);
    if (process.env.SOAK) console.log({ before, after, endings });
    expect(Object.keys(endings).sort()).toEqual(["end", "reset"]);
    expect({ ...after, heapMib: 0 }).toEqual({ ...before, heapMib: 0 });
    expect(after.heapMib - before.heapMib).toBeLessThan(1.5);
  },
);
