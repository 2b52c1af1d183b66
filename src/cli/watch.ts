import { setTimeout as sleep } from "node:timers/promises";
import { isatty } from "node:tty";
import { systemCode } from "../errors.js";
import { Exit } from "./exit.js";
import { print, printLines, standardOutput } from "./output.js";
import type { StatusSource } from "./status-source.js";
import { asciiJson } from "./table.js";
import { TrafficView } from "./traffic-view.js";

/** In milliseconds. The first is short, since a rate needs two samples. */
const FIRST_INTERVAL = 250;
const INTERVAL = 1000;
/** The busiest streams are picked from this many. */
const MAX_STREAMS = 10_000;
/** To the alternate screen, with no cursor and no wrapping, and back. */
const ENTER = "\x1b[?1049h\x1b[?25l\x1b[?7l";
const LEAVE = "\x1b[?7h\x1b[?25h\x1b[?1049l";

/** `tunnel status --watch`. It ends with a signal, with its reader, or when no tunnel answers any more. */
export async function watchStatus(sources: StatusSource[], json: boolean): Promise<number> {
  const screen = isatty(1) && !json && process.env.TERM !== "dumb" ? new Screen() : undefined;
  const stop = new AbortController();
  const stopped = new Promise<void>((resolve) => {
    for (const signal of ["SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT"])
      process.on(signal, () => resolve(stop.abort()));
  });
  try {
    await Promise.race([stopped, follow(sources, stop.signal, json, screen)]);
  } catch (error) {
    if (!stop.signal.aborted && systemCode((error as Error).cause) !== "EPIPE") throw error;
  } finally {
    screen?.leave();
  }
  return Exit.clean;
}

async function follow(
  sources: StatusSource[],
  signal: AbortSignal,
  json: boolean,
  screen: Screen | undefined,
): Promise<void> {
  const views = sources.map((source) => ({ source, view: new TrafficView() }));
  for (let first = true; ; first = false) {
    const results = await Promise.allSettled(
      views.map(async ({ source, view }) => view.add(await source(MAX_STREAMS), performance.now())),
    );
    signal.throwIfAborted();
    const live = results.flatMap((result) => (result.status === "fulfilled" ? result.value : []));
    if (live.length === 0) throw (results[0] as PromiseRejectedResult).reason;
    if (screen)
      await screen.draw(
        live.flatMap((view) => view.panel(screen.columns, Math.floor(screen.rows / live.length))),
      );
    else if (json) await printLines(live.map((view) => asciiJson(view.report)));
    else if (!first) await printLines(live.map((view) => view.line()));
    await sleep(first ? FIRST_INTERVAL : INTERVAL, undefined, { signal });
  }
}

class Screen {
  #entered = false;

  constructor() {
    // Ctrl-Z must give the shell its screen back. The next frame takes it again.
    process.on("SIGTSTP", () => {
      this.leave();
      process.kill(process.pid, "SIGSTOP");
    });
  }

  get columns(): number {
    return Math.min(process.stdout.columns || 80, 80);
  }

  get rows(): number {
    return process.stdout.rows || 24;
  }

  draw(lines: string[]): Promise<void> {
    const enter = this.#entered ? "" : ENTER;
    this.#entered = true;
    const frame = lines.slice(0, this.rows).map((line) => `\x1b[K${line}`);
    return print(`${enter}\x1b[H${frame.join("\r\n")}\x1b[J`);
  }

  leave(): void {
    if (this.#entered) standardOutput().write(LEAVE);
    this.#entered = false;
  }
}
