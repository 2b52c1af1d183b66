import { existsSync, readFileSync } from "node:fs";
import { onTestFinished } from "vitest";
import { BIN, program } from "./command.js";
import { folder } from "./files.js";
import { KEY } from "./library.js";
import { until } from "./wait.js";

export const Key = { interrupt: "\x03", quit: "\x1c", pause: "\x13", resume: "\x11" };

/**
 * Runs a line of shell in a real terminal, which `script` provides. In the line, `tunnel` is the command.
 * The shell outlives the terminal and its signals, to report the command's exit code.
 */
export function inTerminal(line) {
  const { root, path, write } = folder();
  write("tunnel", `#!/bin/sh\necho $$ > pid\nexec "${process.execPath}" "${BIN}" "$@"\n`, 0o700);
  const env = { PATH: `${root}:${process.env.PATH}`, HOME: root, SHELL: "/bin/sh", TUNNEL_KEY: KEY };
  const session = `echo $$ > shell; trap : HUP INT QUIT; ${line}; echo $? > status`;
  const window = program(["script", "-qfc", session, "/dev/null"], { cwd: root, env });
  let screen = "";
  window.stdout.on("data", (piece) => {
    screen += piece;
  });

  const read = (name) => (existsSync(path(name)) ? readFileSync(path(name), "utf8") : "");
  const number = async (name) => Number(await until(() => read(name), name));
  // While the shell has not reported, its process group is still its own.
  onTestFinished(async () => void (read("status") || process.kill(-(await number("shell")), "SIGKILL")));
  return {
    read,
    screen: () => screen,
    type: (keys) => window.stdin.write(keys),
    shows: (pattern) =>
      until(
        () => screen.match(pattern),
        () => `${pattern} in:\n${screen}`,
      ),
    signal: async (signal) => process.kill(await number("pid"), signal),
    /** As an interactive shell does for its jobs. */
    hangUp: async () => process.kill(-(await number("shell")), "SIGHUP"),
    close: () => window.kill("SIGKILL") && window.exited,
    exitCode: () => number("status"),
  };
}
