import { isIP } from "node:net";
import { outOfDescriptors } from "./descriptors.js";
import { lookUp } from "./names/look-up.js";
import { canonicalName } from "./rule.js";

const MAX_NAMES = 1024;
const MAX_WAITERS = 16_384;
const MAX_ADDRESSES = 16;

export type Resolution = string[] | "name_not_found" | "lookup_limit";
type Waiter = (resolution: Resolution) => void;
/** `signal` is aborted once nobody wants the answer any more. */
type LookUp = (name: string, signal: AbortSignal) => Promise<string[]>;

interface Search {
  waiters: Set<Waiter>;
  control: AbortController;
}

/** Looks names up afresh each time, all at once. Callers who want the same name share one look-up. */
export class Resolver {
  readonly #lookUp: LookUp;
  readonly #searches = new Map<string, Search>();

  constructor(lookUpName: LookUp = lookUp) {
    this.#lookUp = lookUpName;
  }

  /** Calls `done` once, perhaps at once. If it has to wait, it returns a function that withdraws the call. */
  resolve(host: string, done: Waiter): (() => void) | undefined {
    if (isIP(host)) return void done([host]);
    if (canonicalName(host) === "localhost") return void done(["127.0.0.1", "::1"]);
    const search = this.#searches.get(host) ?? this.#start(host);
    if (search === undefined || search.waiters.size >= MAX_WAITERS) return void done("lookup_limit");
    search.waiters.add(done);
    return () => {
      if (search.waiters.delete(done) && search.waiters.size === 0) this.#finish(host, search, []);
    };
  }

  #start(name: string): Search | undefined {
    if (this.#searches.size >= MAX_NAMES || outOfDescriptors()) return undefined;
    const search: Search = { waiters: new Set(), control: new AbortController() };
    this.#searches.set(name, search);
    this.#lookUp(name, search.control.signal).then(
      (addresses) => this.#finish(name, search, [...new Set(addresses)].slice(0, MAX_ADDRESSES)),
      () => this.#finish(name, search, []),
    );
    return search;
  }

  #finish(name: string, search: Search, addresses: string[]): void {
    if (search.control.signal.aborted) return;
    this.#searches.delete(name);
    search.control.abort();
    for (const waiter of search.waiters) {
      search.waiters.delete(waiter);
      waiter(addresses.length > 0 ? addresses : "name_not_found");
    }
  }
}
