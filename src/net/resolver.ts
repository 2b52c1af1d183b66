import { lookup } from "node:dns/promises";
import { isIP } from "node:net";
import { canonicalName } from "./rule.js";

const MAX_RUNNING = 8;
const MAX_NAMES = 1024;
const MAX_WAITERS = 16_384;
const MAX_ADDRESSES = 16;

export type Resolution = string[] | "name_not_found" | "lookup_limit";
type Waiter = (resolution: Resolution) => void;

async function systemLookup(name: string): Promise<string[]> {
  return (await lookup(name, { all: true })).map((entry) => entry.address);
}

/**
 * Looks names up afresh each time. Lookups run on a thread pool that the whole process shares and cannot
 * be cancelled, so each resolver runs only a few at once, and callers who want the same name share one.
 */
export class Resolver {
  readonly #lookup: (name: string) => Promise<string[]>;
  readonly #waiters = new Map<string, Set<Waiter>>();
  readonly #queued = new Set<string>();

  constructor(lookUp: (name: string) => Promise<string[]> = systemLookup) {
    this.#lookup = lookUp;
  }

  /** Calls `done` once, perhaps at once. If it has to wait, it returns a function that withdraws the call. */
  resolve(host: string, done: Waiter): (() => void) | undefined {
    const known = isIP(host)
      ? [host]
      : canonicalName(host) === "localhost"
        ? ["127.0.0.1", "::1"]
        : undefined;
    const waiters = this.#waiters.get(host) ?? new Set();
    const isNew = !this.#waiters.has(host);
    if (known || (isNew ? this.#waiters.size >= MAX_NAMES : waiters.size >= MAX_WAITERS)) {
      done(known ?? "lookup_limit");
      return undefined;
    }

    waiters.add(done);
    if (isNew) {
      this.#waiters.set(host, waiters);
      this.#queued.add(host);
      this.#startLookups();
    }
    return () => {
      if (waiters.delete(done) && waiters.size === 0 && this.#queued.delete(host)) this.#waiters.delete(host);
    };
  }

  #startLookups(): void {
    for (const name of this.#queued) {
      if (this.#waiters.size - this.#queued.size >= MAX_RUNNING) return;
      this.#queued.delete(name);
      this.#lookup(name).then(
        (addresses) => this.#finish(name, addresses.slice(0, MAX_ADDRESSES)),
        () => this.#finish(name, []),
      );
    }
  }

  #finish(name: string, addresses: string[]): void {
    const waiters = this.#waiters.get(name) ?? new Set();
    this.#waiters.delete(name);
    this.#startLookups();
    for (const waiter of waiters) {
      waiters.delete(waiter);
      waiter(addresses.length > 0 ? addresses : "name_not_found");
    }
  }
}
