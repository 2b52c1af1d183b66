import { lookup } from "node:dns/promises";

/** How many look-ups Node runs at once: half of its thread pool. */
export const LOOKUP_THREADS = Math.ceil((Number(process.env.UV_THREADPOOL_SIZE) || 4) / 2);

async function getAddrInfo(name: string): Promise<string[]> {
  return (await lookup(name, { all: true })).map((entry) => entry.address);
}

/** The system's own look-up. Each takes a thread and cannot be cancelled, so only a few run and the rest wait. */
export class SystemLookups {
  readonly #lookUp: (name: string) => Promise<string[]>;
  readonly #waiting = new Set<() => void>();
  #idle: number;

  constructor(threads: number, lookUp: (name: string) => Promise<string[]> = getAddrInfo) {
    this.#lookUp = lookUp;
    this.#idle = threads;
  }

  /** Gives no addresses if it fails, or if `signal` takes it out of the queue. */
  ask(name: string, signal: AbortSignal, onStart?: () => void): Promise<string[]> {
    return new Promise((resolve) => {
      const start = async (): Promise<void> => {
        this.#waiting.delete(start);
        this.#idle--;
        onStart?.();
        resolve(await this.#lookUp(name).catch(() => []));
        this.#idle++;
        this.#waiting.values().next().value?.();
      };
      if (signal.aborted) return resolve([]);
      if (this.#idle > 0) return void start();
      this.#waiting.add(start);
      signal.addEventListener("abort", () => this.#waiting.delete(start) && resolve([]));
    });
  }
}
