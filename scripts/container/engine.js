import { execFile } from "node:child_process";
import { promisify } from "node:util";
import { attempt, output } from "../lib/commands.js";

/** What every container runs under. The limits are explicit because a sandbox may not grant podman's own. */
const CONFINED = [
  "--pull=never",
  "--read-only",
  "--cap-drop=ALL",
  "--security-opt=no-new-privileges",
  "--ulimit=nofile=4096:4096",
  "--ulimit=nproc=4096:4096",
];

/** Runs containers of one image with docker or podman, and remembers them so that it can remove them. */
export class Engine {
  #command;
  #image;
  #names = [];
  #volumes = [];

  constructor(command, image) {
    this.#command = command;
    this.#image = image;
  }

  /** Returns the container's name. */
  start(flags, args) {
    const name = `tunnel-check-${process.pid}-${this.#names.length}`;
    // Unlike docker, podman would add a writable /tmp and /run.
    const noTmpfs = this.#command[0] === "podman" ? ["--read-only-tmpfs=false"] : [];
    this.#names.push(name);
    this.output("run", "--detach", `--name=${name}`, ...CONFINED, ...noTmpfs, ...flags, this.#image, ...args);
    return name;
  }

  /** Returns the name of a new volume. */
  volume() {
    const name = `tunnel-check-${process.pid}-${this.#volumes.length}`;
    this.#volumes.push(name);
    this.output("volume", "create", name);
    return name;
  }

  output(...args) {
    return output([...this.#command, ...args], { timeout: 60_000 });
  }

  attempt(...args) {
    return attempt([...this.#command, ...args], { timeout: 60_000 });
  }

  /** A promise of the command's output, with the process as its `child`. */
  background(...args) {
    const [file, ...rest] = [...this.#command, ...args];
    return promisify(execFile)(file, rest, { timeout: 60_000 });
  }

  logs(name) {
    return this.attempt("logs", name).stderr;
  }

  /** Waits for the container to end. */
  exitCode(name) {
    return Number(this.output("wait", name));
  }

  /** Newest first, since a container cannot go while another shares its network. */
  removeAll() {
    for (const name of this.#names.splice(0).reverse()) {
      this.attempt("kill", name);
      this.attempt("rm", "--force", name);
    }
    for (const name of this.#volumes.splice(0)) this.attempt("volume", "rm", name);
  }
}
