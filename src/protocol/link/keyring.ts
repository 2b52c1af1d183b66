import { NONCE_BYTES } from "../../crypto/sodium.js";
import type { Clock } from "../clock.js";
import { type ClientHello, clientHelloKey, openClientHello } from "./hello.js";

/** Keys tried in one turn of the event loop, so that junk hellos cannot hold up open streams. */
const TRIALS_PER_TURN = 64;
/** The nonces of at least this many recent hellos are remembered, and of at most twice as many. */
const NONCES_PER_GENERATION = 32_768;

export interface KeyHolder {
  readonly key: Buffer;
}

export type Identified<Holder> = { holder: Holder; hello: ClientHello } | "unknown" | "replayed";

interface Search<Holder> {
  m1: Buffer;
  untried: Iterator<[Holder, Buffer]>;
  done(result: Identified<Holder>): void;
}

/** A server's keys: finds the one that opens a client's hello, and notices a hello that it has seen before. */
export class Keyring<Holder extends KeyHolder> {
  readonly #clock: Clock;
  #helloKeys = new Map<Holder, Buffer>();
  /** Bounded by the limit on unfinished handshakes. */
  readonly #searches = new Set<Search<Holder>>();
  #scheduled = false;
  #nonces = new Set<string>();
  #olderNonces = new Set<string>();

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  replace(holders: Iterable<Holder>): void {
    this.#helloKeys = new Map([...holders].map((holder) => [holder, clientHelloKey(holder.key)]));
  }

  has(holder: Holder): boolean {
    return this.#helloKeys.has(holder);
  }

  /** Calls `done` in a later turn, unless the function that it returns is called first. */
  identify(m1: Buffer, done: (result: Identified<Holder>) => void): () => void {
    const search: Search<Holder> = { m1, untried: this.#helloKeys.entries(), done };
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
      let result: Identified<Holder> | undefined;
      while (result === undefined) {
        if (trials-- === 0) return;
        result = this.#tryNextKey(search);
      }
      this.#searches.delete(search);
      search.done(result);
      // Answering a hello costs a key exchange, which is enough for one turn.
      if (typeof result === "object") return;
    }
  }

  #tryNextKey({ m1, untried }: Search<Holder>): Identified<Holder> | undefined {
    const next = untried.next();
    if (next.done) return "unknown";
    const [holder, helloKey] = next.value;
    const hello = this.has(holder) ? openClientHello(helloKey, m1) : undefined;
    if (hello === undefined) return undefined;
    return this.#remember(m1.toString("latin1", 0, NONCE_BYTES)) ? { holder, hello } : "replayed";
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
