import { findKey } from "../../crypto/key-search.js";
import { wipe } from "../../crypto/sodium.js";
import type { Clock } from "../clock.js";
import { type ClientHello, clientHelloKey, openClientHello } from "./hello.js";
import type { ReplayCache } from "./replay-cache.js";

/** Keys tried in one turn of the event loop, so that junk hellos cannot hold up open streams. */
const TRIALS_PER_TURN = 512;
/** The keys that opened a hello last are tried first, since lanes and resumes come in bursts. */
const RECENT_KEYS = 64;

export interface SharedKey {
  readonly key: Buffer;
}

export type Identified<Peer> = { peer: Peer; hello: ClientHello } | "unknown_key" | "replayed_hello";

interface Entry<Peer> {
  peer: Peer;
  helloKey: Buffer;
}

interface Search<Peer> {
  m1: Buffer;
  /** The keys as they were when the search began, and how many of them have been tried. */
  entries: Entry<Peer>[];
  tried: number;
  done(result: Identified<Peer>): void;
}

/** A server's keys: finds the one that opens a client's hello, and notices a hello that it has seen before. */
export class Keyring<Peer extends SharedKey> {
  readonly #clock: Clock;
  readonly #replayCache: ReplayCache;
  #peers = new Set<Peer>();
  #entries: Entry<Peer>[] = [];
  #recent: Entry<Peer>[] = [];
  /** Bounded by the limit on unfinished handshakes. */
  readonly #searches = new Set<Search<Peer>>();
  #scheduled = false;

  constructor(clock: Clock, replayCache: ReplayCache) {
    this.#replayCache = replayCache;
    this.#clock = clock;
  }

  replace(peers: Iterable<Peer>): void {
    this.#peers = new Set(peers);
    // A search that is under way still uses the old list, so only what it must not find is wiped.
    for (const { peer, helloKey } of this.#entries) if (!this.has(peer)) wipe(helloKey);
    this.#entries = [...this.#peers].map((peer) => ({ peer, helloKey: clientHelloKey(peer.key) }));
    this.#recent = [];
  }

  has(peer: Peer): boolean {
    return this.#peers.has(peer);
  }

  /** Calls `done` in a later turn, unless the function that it returns is called first. */
  identify(m1: Buffer, done: (result: Identified<Peer>) => void): () => void {
    const search: Search<Peer> = { m1, entries: this.#entries, tried: 0, done };
    this.#searches.add(search);
    this.#schedule();
    return () => void this.#searches.delete(search);
  }

  #schedule(): void {
    if (this.#scheduled || this.#searches.size === 0) return;
    this.#scheduled = true;
    this.#clock.defer(() => {
      this.#scheduled = false;
      this.#work();
      this.#schedule();
    });
  }

  #work(): void {
    let trials = TRIALS_PER_TURN;
    for (const search of this.#searches) {
      const recent = search.tried === 0 && search.entries.length > RECENT_KEYS ? this.#recent : [];
      const batch = [...recent, ...search.entries.slice(search.tried, search.tried + trials)];
      const helloKeys = batch.map((entry) => entry.helloKey);
      const found = batch[findKey(helloKeys, search.m1)];
      search.tried += trials;
      trials -= batch.length;
      if (found === undefined && search.tried < search.entries.length) return;

      const result = found ? this.#open(found, search.m1) : "unknown_key";
      this.#searches.delete(search);
      search.done(result);
      // Answering a hello costs a key exchange, which is enough for one turn.
      if (typeof result === "object" || trials <= 0) return;
    }
  }

  #open(entry: Entry<Peer>, m1: Buffer): Identified<Peer> {
    const { peer, helloKey } = entry;
    const hello = this.has(peer) ? openClientHello(helloKey, m1) : undefined;
    if (hello === undefined) return "unknown_key";
    if (this.#replayCache.has(m1)) return "replayed_hello";
    this.#replayCache.add(m1);
    this.#recent = [entry, ...this.#recent.filter((other) => other !== entry)].slice(0, RECENT_KEYS);
    return { peer, hello };
  }
}
