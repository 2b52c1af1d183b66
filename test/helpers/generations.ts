import { readFileSync } from "node:fs";
import { expect } from "vitest";
import { account } from "./command.js";
import { until } from "./wait.js";

/** One user's machine. `upgrade(name)` expects success, and resolves to the new generation's PID. */
export function operator(variables = {}) {
  const user = account(variables);
  const generations = async (name) => (await user.status(name))[0].generations;
  async function upgrade(name) {
    expect(await user.run("upgrade", name)).toMatchObject({ code: 0, stderr: "" });
    return (await generations(name)).at(-1).pid;
  }
  return { ...user, generations, upgrade };
}

export function childrenOf({ pid }) {
  try {
    return readFileSync(`/proc/${pid}/task/${pid}/children`, "utf8").split(" ").filter(Boolean).map(Number);
  } catch {
    return [];
  }
}

export const loggedTimes = ({ logs }, message, times) =>
  until(
    () => logs.filter(({ msg }) => msg === message)[times - 1],
    () => `"${message}" ${times} times in ${JSON.stringify(logs, null, 1)}`,
  );
