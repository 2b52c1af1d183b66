import { spawn } from "node:child_process";
import { once } from "node:events";
import { basename } from "node:path";
import { fileURLToPath } from "node:url";
import { environment, invocation, run } from "./commands.js";
import { family } from "./usage.js";
import { waitFor, within } from "./wait.js";

const KEPT_OUTPUT = 1 << 20;
const GRACE_SECONDS = 2;
const REPORT_SECONDS = 25;

/** A long-running process that ends with its scope. */
export class Child {
  output = "";
  #process;
  #closed;

  constructor(scope, words, { name = basename(words[0]), namespace, env, ipc = false } = {}) {
    this.name = name;
    this.namespace = namespace;
    this.#process = spawn(...invocation(words, namespace), {
      env: environment(env),
      stdio: ["ignore", "pipe", "pipe", ipc ? "ipc" : "ignore"],
    });
    this.#closed = new Promise((resolve) => this.#process.once("close", resolve));
    this.#process.on("error", (error) => this.#record(error.message));
    for (const stream of [this.#process.stdout, this.#process.stderr]) {
      stream.setEncoding("utf8").on("data", (text) => this.#record(text));
    }
    scope.defer(
      () => this.#signal("SIGKILL"),
      () => this.stop("SIGTERM").catch(() => {}),
    );
  }

  /** Starts one of the benchmark's own programs, which takes its settings as JSON. */
  static program(scope, name, settings, namespace) {
    const file = fileURLToPath(new URL(`../programs/${name}.js`, import.meta.url));
    return new Child(scope, [process.execPath, file, JSON.stringify(settings)], {
      name,
      namespace,
      ipc: true,
    });
  }

  get pid() {
    return this.#process.pid;
  }

  get running() {
    return this.#process.exitCode === null && this.#process.signalCode === null;
  }

  assertRunning() {
    if (this.running) return;
    const lines = this.output.trim().split("\n");
    const cause = lines.findLast((line) => /error/i.test(line)) ?? lines.at(-1);
    throw new Error(`${this.name} ended early: ${cause}`);
  }

  /** Waits for a condition, and gives up at once if the process ends. */
  until(what, isReady, seconds) {
    const check = () => {
      this.assertRunning();
      return isReady();
    };
    return waitFor(`${this.name} to ${what}`, check, seconds);
  }

  printed(text) {
    return this.until(`print ${text}`, () => this.output.includes(text));
  }

  /** Asks the kernel, since a trial connection would count as work and upsets iperf3. */
  listening({ port }) {
    const isListening = () => run(["ss", "-Hltun", `sport = :${port}`], this.namespace) !== "";
    return this.until(`listen on port ${port}`, isListening);
  }

  /** Sends a word to one of the benchmark's own programs. */
  tell(word) {
    this.assertRunning();
    this.#process.send(word);
  }

  /** Fetches the report of one of the benchmark's own programs. */
  async report() {
    this.tell("report");
    const ended = this.#closed.then(() => this.assertRunning());
    const [reply] = await within(
      `${this.name} to report`,
      Promise.race([once(this.#process, "message"), ended]),
      REPORT_SECONDS,
    );
    return reply;
  }

  stop(signal) {
    this.#signal(signal);
    return within(`${this.name} to end`, this.#closed, GRACE_SECONDS);
  }

  #record(text) {
    this.output = (this.output + text).slice(-KEPT_OUTPUT);
  }

  #signal(signal) {
    if (!this.running) return; // Its id may belong to another process by now.
    for (const { pid } of family(this.pid)) {
      try {
        process.kill(pid, signal);
      } catch (error) {
        if (error.code !== "ESRCH") throw error;
      }
    }
  }
}
