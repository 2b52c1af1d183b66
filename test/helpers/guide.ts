import { readFileSync } from "node:fs";
import { delimiter } from "node:path";
import { expect, onTestFinished } from "vitest";
import { BIN, hasGone, program } from "./command.js";
import { folder } from "./files.js";
import { until } from "./wait.js";

// Follows a page of the manual as its reader would. Each prompt in a `console` block is a machine of its own.

const escaped = (text) => text.replace(/[.*+?^${}()|[\]\\]/g, "\\$&");

/** The page's fenced blocks in one language. */
export function blocksOf(page, language) {
  const blocks = readFileSync(page, "utf8").matchAll(/^```(\w*)\n(.*?)^```/gms);
  return [...blocks].filter(([, name]) => name === language).map(([, , text]) => text);
}

/** Each command, with the lines of output that the page shows below it. */
function stepsOf(page) {
  const steps = [];
  for (const line of blocksOf(page, "console")
    .join("")
    .replace(/\\\n */g, "")
    .trim()
    .split("\n")) {
    const [, machine, command] = /^(\w+)\$ (.*)/.exec(line) ?? [];
    if (machine) steps.push({ machine, command, shown: [] });
    else steps.at(-1).shown.push(line);
  }
  return steps;
}

/** Puts the test's addresses in place of the page's. The longest match wins, and never begins or ends inside a word. */
export function localise(text, places) {
  const longestFirst = Object.keys(places).sort((a, b) => b.length - a.length);
  const pattern = new RegExp(`(?<![\\w.])(${longestFirst.map(escaped).join("|")})(?!\\w)`, "g");
  return text.replace(pattern, (found) => places[found]);
}

/** Not SIGKILL, which would leave an upgrade's later generation writing to a folder that is being removed. */
async function stop(pid) {
  if (!hasGone(pid)) process.kill(pid, "SIGUSR2");
  await until(() => hasGone(pid));
}

/** An empty home, with `tunnel` in the PATH. Tunnels that are left in the background end with the test. */
export function machine(variables = {}) {
  const home = folder();
  home.write("bin/tunnel", `#!/bin/sh\nexec '${process.execPath}' '${BIN}' "$@"\n`, 0o700);
  const PATH = [home.path("bin"), process.env.PATH].join(delimiter);
  const options = {
    cwd: home.root,
    env: { PATH, HOME: home.root, XDG_RUNTIME_DIR: home.root, ...variables },
  };
  const exports = [];
  const start = (command) => program(["bash", "-euc", [...exports, command].join("\n")], options);
  async function run(command) {
    if (command.startsWith("export ")) exports.push(command);
    const child = start(command);
    child.stdin.end();
    const result = await child.exited;
    for (const [, pid] of `${result.stdout}${result.stderr}`.matchAll(/as process (\d+)/g)) {
      onTestFinished(() => stop(Number(pid)));
    }
    return result;
  }
  return { ...home, start, run };
}

/** A tunnel in the foreground has a terminal of its own, and its reader goes on when the log says that it is up. */
async function leaveRunning(host, command) {
  const child = host.start(`exec ${command}`);
  let log = "";
  child.stderr.on("data", (piece) => (log += piece));
  await until(
    () => log.includes(command.startsWith("tunnel server") ? '"listening"' : '"link up"'),
    () => `${command}, which has logged: ${log}`,
  );
}

/**
 * Runs each command of the page, and expects it to succeed and to print what the page shows, where `…` is any text.
 * `TOKEN` and `SECRET` are the latest token and key that were printed. Resolves to each command and its output.
 */
export async function follow(page, { machines, places, before = async (_command) => {} }) {
  const copied = {};
  const transcript = [];
  for (const { machine, command, shown } of stepsOf(page)) {
    await before(command);
    const typed = localise(command, { ...places, ...copied });
    if (/^tunnel (server|client) (?!.*(--background|-- ))/.test(command)) {
      await leaveRunning(machines[machine], typed);
      continue;
    }
    const { code, stdout, stderr } = await machines[machine].run(typed);
    expect(code, `${machine}$ ${typed}\n${stderr}`).toBe(0);
    for (const line of shown) {
      const pattern = escaped(line).replace(/ +/g, " +").replaceAll("…", ".*");
      expect(stdout, command).toMatch(new RegExp(`^ *${pattern}$`, "m"));
    }
    if (/^tunnel1_\S+\n$/.test(stdout)) copied.TOKEN = stdout.trim();
    if (/^[\da-f]{64}\n$/.test(stdout)) copied.SECRET = stdout.trim();
    transcript.push({ command, stdout });
  }
  return transcript;
}
