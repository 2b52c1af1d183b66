import { spawnSync } from "node:child_process";

/** Runs a command to its end, whatever its exit code. */
export function attempt([file, ...args], options = {}) {
  const { status, stdout, stderr, error } = spawnSync(file, args, { encoding: "utf8", ...options });
  return { status, stdout: stdout?.trim() ?? "", stderr: error?.message ?? stderr?.trim() ?? "" };
}

/** Runs a command that must succeed, and returns its output. */
export function output(command, options) {
  const { status, stdout, stderr } = attempt(command, options);
  if (status !== 0) throw new Error(`${command.join(" ")} failed: ${stderr || `exit code ${status}`}`);
  return stdout;
}

/** Runs a slow command that must succeed, with its progress on standard error. */
export function show(command, options = {}) {
  output(command, { stdio: ["ignore", 2, 2], ...options });
}

export function installed(name) {
  return attempt([name, "--version"]).status === 0;
}
