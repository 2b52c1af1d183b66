import { execFileSync, spawnSync } from "node:child_process";
import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";

const TIMEOUT_MS = 15_000;

// Only root has the sbin folders on its path, and sshd, nginx and tc live there.
const FOLDERS = [...(process.env.PATH ?? "").split(delimiter), "/usr/local/sbin", "/usr/sbin", "/sbin"];

export const locate = (command) => FOLDERS.map((folder) => join(folder, command)).find(existsSync);

/** The file and arguments that run a command, inside a network namespace if one is named. */
export function invocation([command, ...args], namespace) {
  const words = [locate(command) ?? command, ...args.map(String)];
  return namespace ? [locate("ip"), ["netns", "exec", namespace, ...words]] : [words[0], words.slice(1)];
}

/** Our own environment, less the variables that would set the tunnel's options or send it to a proxy. */
export function environment(extra) {
  const kept = Object.entries(process.env).filter(([name]) => !/^TUNNEL_|_proxy$/i.test(name));
  return { ...Object.fromEntries(kept), ...extra };
}

/** Runs a short command and returns its output. Throws if it fails. */
export function run(words, namespace) {
  const options = { encoding: "utf8", stdio: "pipe", timeout: TIMEOUT_MS };
  return execFileSync(...invocation(words, namespace), options);
}

/** The first version number that a command prints, whatever its exit code. */
export function versionOf(words, pattern = /\d+\.\d+[\w.]*/) {
  const { stdout, stderr } = spawnSync(...invocation(words), { encoding: "utf8", timeout: TIMEOUT_MS });
  return `${stdout}${stderr}`.match(pattern)?.[0] ?? "unknown";
}

/** Says what to install, or nothing if all is there. `needs` maps commands to Debian packages. */
export function whatIsMissing(needs = {}) {
  const commands = Object.keys(needs).filter((command) => !locate(command));
  if (commands.length === 0) return undefined;
  const packages = new Set(commands.map((command) => needs[command]));
  return `cannot find ${commands.join(", ")} (install with: apt-get install ${[...packages].join(" ")})`;
}
