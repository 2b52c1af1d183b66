import { findKey } from "../../crypto/key-search.js";
import { NONCE_BYTES, wipe } from "../../crypto/sodium.js";
import type { Clock } from "../clock.js";
import { type ClientHello, clientHelloKey, openClientHello } from "./hello.js";

/** Keys tried in one turn of the event loop, so that junk hellos cannot hold up open streams. */
const TRIALS_PER_TURN = 512;
/** The keys that opened a hello last are tried first, since lanes and resumes come in bursts. */
const RECENT_KEYS = 64;
/** The nonces of at least this many recent hellos are remembered, and of at most twice as many. */
const NONCES_PER_GENERATION = 32_768;

export interface KeyHolder {
  readonly key: Buffer;
}

export type Identified<Holder> = { holder: Holder; hello: ClientHello } | "unknown" | "replayed";

interface Entry<Holder> {
  holder: Holder;
  helloKey: Buffer;
}

interface Search<Holder> {
  m1: Buffer;
  /** The keys as they were when the search began, and how many of them have been tried. */
  entries: Entry<Holder>[];
  tried: number;
  done(result: Identified<Holder>): void;
}

/** A server's keys: finds the one that opens a client's hello, and notices a hello that it has seen before. */
export class Keyring<Holder extends KeyHolder> {
  readonly #clock: Clock;
  #holders = new Set<Holder>();
  #entries: Entry<Holder>[] = [];
  #recent: Entry<Holder>[] = [];
  /** Bounded by the limit on unfinished handshakes. */
  readonly #searches = new Set<Search<Holder>>();
  #scheduled = false;
  #nonces = new Set<string>();
  #olderNonces = new Set<string>();

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  replace(holders: Iterable<Holder>): void {
    this.#holders = new Set(holders);
    // A search that is under way still uses the old list, so only what it must not find is wiped.
    for (const { holder, helloKey } of this.#entries) if (!this.has(holder)) wipe(helloKey);
    this.#entries = [...this.#holders].map((holder) => ({ holder, helloKey: clientHelloKey(holder.key) }));
    this.#recent = [];
  }

  has(holder: Holder): boolean {
    return this.#holders.has(holder);
  }

  /** Calls `done` in a later turn, unless the function that it returns is called first. */
  identify(m1: Buffer, done: (result: Identified<Holder>) => void): () => void {
    const search: Search<Holder> = { m1, entries: this.#entries, tried: 0, done };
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
      const found =
        batch[
          findKey(
            batch.map((entry) => entry.helloKey),
            search.m1,
          )
        ];
      search.tried += trials;
      trials -= batch.length;
      if (found === undefined && search.tried < search.entries.length) return;

      const result = found ? this.#open(found, search.m1) : "unknown";
      this.#searches.delete(search);
      search.done(result);
      // Answering a hello costs a key exchange, which is enough for one turn.
      if (typeof result === "object" || trials <= 0) return;
    }
  }

  #open(entry: Entry<Holder>, m1: Buffer): Identified<Holder> {
    const { holder, helloKey } = entry;
    const hello = this.has(holder) ? openClientHello(helloKey, m1) : undefined;
    if (hello === undefined) return "unknown";
    if (!this.#remember(m1.toString("latin1", 0, NONCE_BYTES))) return "replayed";
    this.#recent = [entry, ...this.#recent.filter((other) => other !== entry)].slice(0, RECENT_KEYS);
    return { holder, hello };
  }

  /** False if the nonce was known already. */
  #remember(nonce: string): boolean {
    if (this.#nonces.has(nonce) || this.#olderNonces.has(nonce)) return false;
    if (this.#nonces.size >= NONCES_PER_GENERATION) {
      this.#olderNonces = this.#nonces;
      this.#nonces = new Set();
    }
    this.#nonces.add(nonce);
    return true;
  }
}
