import { isIP } from "node:net";
import { outOfDescriptors } from "./descriptors.js";
import { lookUpOperatorName, lookUpPeerName } from "./names/look-up.js";
import { canonicalName } from "./rule.js";

const MAX_NAMES = 1024;
const MAX_WAITERS = 16_384;
const MAX_ADDRESSES = 16;

export type Resolution = string[] | "name_not_found" | "lookup_limit";
type Waiter = (resolution: Resolution) => void;
/** `signal` is aborted once nobody wants the answer any more. */
type LookUp = (name: string, signal: AbortSignal) => Promise<string[]>;

interface Pending {
  waiters: Set<Waiter>;
  control: AbortController;
}

/** Looks names up afresh each time, all at once. Callers who want the same name share one look-up. */
export class Resolver {
  readonly #lookUp: LookUp;
  readonly #pending = new Map<string, Pending>();

  /** For the names that the operator wrote. They are few, so the system is asked. */
  constructor(lookUp: LookUp = lookUpOperatorName) {
    this.#lookUp = lookUp;
  }

  /** For the names that a peer chose. Any number of them may stall, so the name servers are asked directly. */
  static forPeerNames(): Resolver {
    return new Resolver(lookUpPeerName);
  }

  /** Calls `done` once, perhaps at once. If it has to wait, it returns a function that withdraws the call. */
  resolve(host: string, done: Waiter): (() => void) | undefined {
    if (isIP(host)) return void done([host]);
    if (canonicalName(host) === "localhost") return void done(["127.0.0.1", "::1"]);
    const pending = this.#pending.get(host) ?? this.#start(host);
    if (pending === undefined || pending.waiters.size >= MAX_WAITERS) return void done("lookup_limit");
    pending.waiters.add(done);
    return () => {
      if (pending.waiters.delete(done) && pending.waiters.size === 0) this.#finish(host, pending, []);
    };
  }

  #start(name: string): Pending | undefined {
    if (this.#pending.size >= MAX_NAMES || outOfDescriptors()) return undefined;
    const pending: Pending = { waiters: new Set(), control: new AbortController() };
    this.#pending.set(name, pending);
    this.#lookUp(name, pending.control.signal).then(
      (addresses) => this.#finish(name, pending, [...new Set(addresses)].slice(0, MAX_ADDRESSES)),
      () => this.#finish(name, pending, []),
    );
    return pending;
  }

  #finish(name: string, pending: Pending, addresses: string[]): void {
    if (pending.control.signal.aborted) return;
    this.#pending.delete(name);
    pending.control.abort();
    for (const waiter of pending.waiters) {
      pending.waiters.delete(waiter);
      waiter(addresses.length > 0 ? addresses : "name_not_found");
    }
  }
}
