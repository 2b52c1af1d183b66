import { type ChildProcess, execFile, spawn } from "node:child_process";
import { accessSync, closeSync, constants, existsSync, openSync, readSync } from "node:fs";
import { delimiter, resolve } from "node:path";
import { isSea } from "node:sea";
import { inWords } from "../errors.js";
import { GENERATION_VARIABLE } from "./messages.js";

const DIAGNOSIS_TIMEOUT = 3000;

/** Runs whatever lies at the path that was first typed, with the same arguments, environment and folder. */
export function spawnGeneration(generation: number): ChildProcess {
  const { LISTEN_PID, LISTEN_FDS, ...env } = process.env;
  // The sockets of a service manager go by the numbers that they had here.
  const inherited = !LISTEN_PID || Number(LISTEN_PID) === process.pid ? { LISTEN_FDS } : {};
  const [file, args] = thisProgram();
  return spawn(file, [...args, ...process.argv.slice(2)], {
    env: { ...env, ...inherited, [GENERATION_VARIABLE]: String(generation) },
    stdio: ["ignore", "inherit", "inherit", "ipc"],
  });
}

/** What the program says if it cannot even print its version. A generation's own standard error is the log. */
export function diagnoseProgram(): Promise<string | undefined> {
  const [file, args] = thisProgram();
  return new Promise((resolve) => {
    execFile(
      file,
      [...args, "--version"],
      { timeout: DIAGNOSIS_TIMEOUT, killSignal: "SIGKILL" },
      (error, _stdout, stderr) => {
        const lines = stderr.split("\n").filter((line) => line.trim() !== "");
        resolve(
          error
            ? (lines.find((line) => /^(\w*Error|tunnel):/.test(line)) ?? lines.at(-1))?.slice(0, 500)
            : undefined,
        );
      },
    );
  });
}

/** The file to run, and the arguments that go ahead of the command's own. */
export function thisProgram(): [file: string, args: string[]] {
  const path = typedPath();
  const start = Buffer.alloc(64);
  try {
    const fd = openSync(path, "r");
    readSync(fd, start);
    closeSync(fd);
    // A script of the package runs on the Node that it was started with, whatever the PATH finds.
    if (!isSea() && !/^(.ELF|#!(?!.*node))/.test(start.toString("latin1")))
      return [process.execPath, [...process.execArgv, path]];
    accessSync(path, constants.X_OK);
    return [path, []];
  } catch (error) {
    throw new Error(`cannot run ${path}: ${inWords(error)}`);
  }
}

/** Not `execPath` for a single file, which has followed any link that an installer may since have moved. */
function typedPath(): string {
  const { argv, argv0, env, execPath } = process;
  if (!isSea()) return argv[1] as string;
  if (argv0.includes("/")) return resolve(argv0);
  return (
    (env.PATH ?? "")
      .split(delimiter)
      .map((folder) => resolve(folder, argv0))
      .find(existsSync) ?? execPath
  );
}
