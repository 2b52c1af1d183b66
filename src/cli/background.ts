import { spawn } from "node:child_process";
import { closeSync, existsSync, openSync, renameSync, rmSync } from "node:fs";
import { devNull } from "node:os";
import { dirname, join } from "node:path";
import { isSea } from "node:sea";
import { Writable } from "node:stream";
import { identify } from "../control/client.js";
import { runtimeFolder, socketPath, withoutLoginFolder } from "../control/paths.js";
import { inWords } from "../errors.js";
import { appendBounded } from "../log/bounded-file.js";
import { prettyLine } from "../log/pretty.js";
import { redirectStandardError, standardError } from "../log/terminal.js";
import { listSockets } from "../net/handover.js";
import type { PortStatus } from "../role/types.js";
import { complain, Exit } from "./exit.js";
import { inheritedDescriptors, stdioWith } from "./inherited-descriptors.js";

// `--background`. Node cannot fork, so the command starts itself again, detached, and waits for that process's word.

/** Marks the detached process, and holds the path of the file that is its standard error. */
const LOG_VARIABLE = "TUNNEL_BACKGROUND_LOG";
/** The numbers of the caller's other descriptors, which it has until it is usable. */
const DESCRIPTORS_VARIABLE = "TUNNEL_BACKGROUND_DESCRIPTORS";
/** Ports that the closing line names. */
const MAX_SHOWN = 10;
const COMPLAINT = /^tunnel: /;
const COMPLAINT_OR_WARNING = /^tunnel: |^\{"level":"(warn|error|fatal)"|^\S+ (WARN|ERROR|FATAL) /;

/** From the detached process to the command that waits for it. */
type Message = { line: string } | { usable: true };

/** The lines of the log that the waiting command shows too. */
let shown: RegExp | undefined;

export function isDetached(): boolean {
  return process.env[LOG_VARIABLE] !== undefined;
}

/** Resolves to 0 once the detached process is usable, and to its exit code if it ends before that. */
export function detach(): Promise<number> {
  const others = inheritedDescriptors();
  const folder = runtimeFolder(withoutLoginFolder(process.env));
  const log = folder === undefined ? devNull : join(folder, `.starting-${process.pid}.log`);
  // Windows does not let a descriptor that appends empty its file.
  const fd = openSync(log, process.platform === "win32" ? "w" : "a", 0o600);
  const args = isSea() ? process.argv.slice(2) : [...process.execArgv, ...process.argv.slice(1)];
  const child = spawn(process.execPath, args, {
    detached: true,
    windowsHide: true,
    env: { ...process.env, [LOG_VARIABLE]: log, [DESCRIPTORS_VARIABLE]: others.join() },
    // The key or the config may come from standard input, or from another descriptor.
    stdio: [
      ...stdioWith([process.platform === "win32" ? "ignore" : 0, "ignore", fd] as const, others),
      "ipc",
    ],
  });
  closeSync(fd);
  return new Promise((resolve, reject) => {
    child.on("error", (error) => reject(new Error(`cannot start the background process: ${inWords(error)}`)));
    child.on("message", (message: Message) => {
      if ("line" in message) {
        standardError().write(message.line.startsWith("{") ? prettyLine(message.line) : message.line);
        return;
      }
      child.removeAllListeners("close").unref();
      resolve(Exit.clean);
    });
    child.on("close", (code, signal) => {
      if (!code)
        complain(`the background process ended before it was usable${signal ? `, by ${signal}` : ""}`);
      resolve(code || Exit.failure);
    });
  });
}

/** In a detached process, keeps the log within its bound. */
export function useBackgroundLog(): void {
  redirectStandardError(
    new Writable({
      decodeStrings: false,
      write(line: string, _encoding, done): void {
        appendBounded(2, logPath(), line);
        if (shown?.test(line)) tell({ line });
        done();
      },
    }),
  );
}

/** In the detached process: tells the waiting command how the start goes, and then lets go of it. */
export async function reportStart(
  starting: Promise<{ name: string; whenUsable(): Promise<PortStatus[]> }>,
): Promise<void> {
  useBackgroundLog();
  shown = COMPLAINT_OR_WARNING;
  const draft = logPath();
  process.on("exit", () => draft === devNull || rmSync(draft, { force: true }));
  // The command was interrupted, so nobody knows of this process.
  const abandon = (): void => void process.kill(process.pid, "SIGTERM");
  if (process.connected) process.once("disconnect", abandon).channel?.unref();
  else abandon();

  const running = await starting;
  // Each failed dial has a warning, and the outcome says it in one line.
  shown = COMPLAINT;
  const addresses = (await running.whenUsable()).map(describePort);
  await nameLog(running.name);
  if (process.platform !== "win32") closeCallersDescriptors();
  const rest = addresses.length > MAX_SHOWN ? ` and ${addresses.length - MAX_SHOWN} more` : "";
  const listening =
    addresses.length > 0 ? `, listening on ${addresses.slice(0, MAX_SHOWN).join(", ")}${rest}` : "";
  const log = logPath() === devNull ? "no folder can take its log" : `its log is ${logPath()}`;
  tell({
    line: `tunnel: ${running.name} runs in the background as process ${process.pid}${listening}; ${log}\n`,
  });
  shown = undefined;
  process.off("disconnect", abandon);
  tell({ usable: true }, () => process.connected && process.disconnect());
}

function describePort({ address, kind }: PortStatus): string {
  if (kind === "sites") return `${address} for sites`;
  return ["reverse", "site", "service"].includes(kind) ? `${address} on the server` : address;
}

/** Whoever reads a pipe, or wants a lock, would wait for as long as this process lives. */
function closeCallersDescriptors(): void {
  const others = process.env[DESCRIPTORS_VARIABLE]?.match(/\d+/g) ?? [];
  closeSync(0);
  openSync(devNull, "r"); // Takes the freed number, so that no socket does.
  const listening = new Set(listSockets().map(({ wanted }) => wanted));
  for (const fd of others) if (!listening.has(`fd:${fd}`)) closeSync(Number(fd));
}

function tell(message: Message, then: () => void = () => {}): void {
  process.send?.(message, undefined, {}, then);
}

function logPath(): string {
  return process.env[LOG_VARIABLE] as string;
}

/** The last run's log is kept as the older half, since it may say why that run ended. */
async function nameLog(name: string): Promise<void> {
  if (logPath() === devNull) return;
  const folder = dirname(logPath());
  // With `--control`, nothing keeps another running tunnel from having the same name.
  const holdsName = (await identify(socketPath(folder, name)))?.pid === process.pid;
  const path = join(folder, holdsName ? `${name}.log` : `${name}.${process.pid}.log`);
  if (existsSync(path)) renameSync(path, `${path}.1`);
  renameSync(logPath(), path);
  process.env[LOG_VARIABLE] = path;
}
