import type { KeyPair } from "../../crypto/identity.js";
import { findKey } from "../../crypto/key-search.js";
import { unseal, wipe } from "../../crypto/sodium.js";
import type { Clock } from "../clock.js";
import type { Origin } from "../endpoint.js";
import { type ClientHello, clientHelloKey, openClientHello } from "./hello.js";
import { gateKey, openIdentityHello } from "./identity-hello.js";
import type { ReplayCache } from "./replay-cache.js";

/** Keys tried in one turn of the event loop, so that junk hellos cannot hold up open streams. */
const TRIALS_PER_TURN = 512;
/** The keys that opened a hello last are tried first, since lanes and resumes come in bursts. */
const RECENT_KEYS = 64;

/** What a server lists under a key. A `Peer` is what the caller keeps for a member or a shared key. */
export type Listing<Peer> = { kind: "member"; peer: Peer } | Invitation;

export interface Invitation {
  kind: "invitation";
  /** Spends the invitation and lists the key, in one step that is on disk before this resolves. */
  enrol(memberKey: Buffer, origin: Origin | undefined): Promise<"enrolled" | "spent" | "refused">;
}

export interface Identities<Peer> {
  /** The server's own. */
  identity: KeyPair;
  /** Asked at a hello, which may be forged, and again at its greeting. It must take constant time. */
  find(publicKey: Buffer): Listing<Peer> | undefined;
}

export interface OpenedHello<Peer> {
  hello: ClientHello;
  /** This link's `K`, for the caller to wipe. */
  key: Buffer;
  /** `C`, under an identity. */
  clientKey?: Buffer;
  /** What is listed under the client's key at this moment. */
  listing(): Listing<Peer> | undefined;
}

export type Identified<Peer> = OpenedHello<Peer> | "unknown_key" | "replayed_hello";

interface Entry<Peer> {
  peer: Peer;
  key: Buffer;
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
export class Keyring<Peer> {
  readonly #clock: Clock;
  readonly #replayCache: ReplayCache;
  #identities: (Identities<Peer> & { gate: Buffer }) | undefined;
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

  replace(shared: Iterable<Peer & { key: Buffer }>, identities?: Identities<Peer>): void {
    const peers = [...shared];
    this.#peers = new Set(peers);
    this.#identities = identities && { ...identities, gate: gateKey(identities.identity.publicKey) };
    // A search that is under way still uses the old list, so only what it must not find is wiped.
    for (const { peer, helloKey } of this.#entries) if (!this.#peers.has(peer)) wipe(helloKey);
    this.#entries = peers.map((peer) => ({ peer, key: peer.key, helloKey: clientHelloKey(peer.key) }));
    this.#recent = [];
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
      const gated = search.tried === 0 ? this.#openGate(search.m1) : undefined;
      if (gated !== undefined) {
        // No shared key is tried once the gate has opened. Its exchanges are enough for one turn.
        this.#searches.delete(search);
        search.done(gated);
        return;
      }
      const recent = search.tried === 0 && search.entries.length > RECENT_KEYS ? this.#recent : [];
      const batch = [...recent, ...search.entries.slice(search.tried, search.tried + trials)];
      const helloKeys = batch.map((entry) => entry.helloKey);
      const found = batch[findKey(helloKeys, search.m1)];
      search.tried += trials;
      trials -= batch.length + 1;
      if (found === undefined && search.tried < search.entries.length) return;

      const result = found ? this.#openShared(found, search.m1) : "unknown_key";
      this.#searches.delete(search);
      search.done(result);
      // Answering a hello costs a key exchange, which is enough for one turn.
      if (typeof result === "object" || trials <= 0) return;
    }
  }

  /** `undefined` if the hello is not for this server's identity. */
  #openGate(m1: Buffer): Identified<Peer> | undefined {
    const identities = this.#identities;
    const gated =
      identities && findKey([identities.gate], m1) === 0 ? unseal(identities.gate, m1) : undefined;
    if (identities === undefined || gated === undefined) return undefined;
    // Whoever lacks the server's public key can only replay a hello, so the cache goes ahead of any exchange.
    if (this.#replayCache.has(m1)) return "replayed_hello";
    const opened = openIdentityHello(
      identities.identity,
      m1,
      gated,
      (key) => identities.find(key) !== undefined,
    );
    if (opened === undefined) return "unknown_key";
    this.#replayCache.add(m1);
    return { ...opened, listing: () => this.#identities?.find(opened.clientKey) };
  }

  #openShared(entry: Entry<Peer>, m1: Buffer): Identified<Peer> {
    const { peer, key, helloKey } = entry;
    const listing = (): Listing<Peer> | undefined =>
      this.#peers.has(peer) ? { kind: "member", peer } : undefined;
    const hello = listing() && openClientHello(helloKey, m1);
    if (hello === undefined) return "unknown_key";
    if (this.#replayCache.has(m1)) return "replayed_hello";
    this.#replayCache.add(m1);
    this.#recent = [entry, ...this.#recent.filter((other) => other !== entry)].slice(0, RECENT_KEYS);
    return { hello, key: Buffer.alloc(key.length, key), listing };
  }
}
