import type { Socket } from "node:net";
import { remoteEndpoint } from "../net/address.js";
import { dial } from "../net/dial.js";
import { canonicalHost } from "../net/ip.js";
import { Resolver } from "../net/resolver.js";
import type { Endpoint } from "../protocol/endpoint.js";
import type { Reason } from "../protocol/streams/reasons.js";

/** How long the addresses whose turn it is have to themselves, in milliseconds. */
const HEAD_START = 2000;

export interface Connected {
  socket: Socket;
  address: string;
}

/** Calls `done` once, in a later tick, unless the function that it returns is called first. */
export type Connect = (
  endpoint: Endpoint,
  timeout: number,
  done: (result: Connected | Reason) => void,
) => () => void;

/** Connects to whichever of these addresses answers first. */
export function connectTo(addresses: string[]): Connect {
  return (endpoint, timeout, done) =>
    dial(
      endpoint,
      (_host, located) => void located(addresses),
      timeout,
      (socket) => {
        if (typeof socket === "string") return done(socket);
        // A socket that was reset at once no longer knows its peer.
        const { host } = remoteEndpoint(socket);
        done({ socket, address: addresses.includes(host) ? host : (addresses[0] as string) });
      },
    );
}

/**
 * Gives each of a remote's addresses its turn. The quickest to accept TCP would win every dial, even if it never
 * shook hands, so one that has had its turn without success stands back until the others have had theirs.
 */
export class AddressTurns {
  readonly #resolver = new Resolver();
  readonly #rounds: "one" | "endless";
  /** What the name last resolved to. */
  #known: string[] = [];
  #hadTurn = new Set<string>();
  #first: string | undefined;

  constructor(rounds: "one" | "endless") {
    this.#rounds = rounds;
  }

  /** The addresses that have not had a turn in this round. */
  get waiting(): string[] {
    return this.#known.filter((address) => !this.#hadTurn.has(address));
  }

  /** For an address that has led to a server. */
  putFirst(address: string): void {
    this.#hadTurn.delete(address);
    this.#first = address;
  }

  readonly connect: Connect = (endpoint, timeout, done) => {
    let cancel: (() => void) | undefined;
    const withdraw = this.#resolver.resolve(endpoint.host, (found) => {
      this.#learn(typeof found === "string" ? [] : found.map(canonicalHost));
      if (typeof found === "string") cancel = clearImmediate.bind(null, setImmediate(done, found));
      else cancel = this.#race(endpoint, timeout, done);
    });
    return () => {
      withdraw?.();
      cancel?.();
    };
  };

  #learn(addresses: string[]): void {
    this.#known = addresses.toSorted((a, b) => Number(b === this.#first) - Number(a === this.#first));
    this.#hadTurn = new Set(addresses.filter((address) => this.#hadTurn.has(address)));
    if (this.waiting.length === 0) this.#hadTurn.clear();
  }

  /** Those that stand back join in once the others have failed or are slow, and if one wins, a new round begins. */
  #race(endpoint: Endpoint, timeout: number, done: (result: Connected | Reason) => void): () => void {
    const { waiting } = this;
    const groups = [waiting, this.#rounds === "endless" ? [...this.#hadTurn] : []];
    const cancels: (() => void)[] = [];
    let running = 0;
    const stop = (): void => {
      clearTimeout(headStart);
      for (const cancel of cancels) cancel();
    };
    const onResult = (result: Connected | Reason): void => {
      if (typeof result === "string") {
        running--;
        startNext();
        if (running > 0) return;
      } else {
        if (!waiting.includes(result.address)) this.#hadTurn.clear();
        for (const address of waiting) this.#hadTurn.delete(address);
        this.#hadTurn.add(result.address);
      }
      stop();
      done(result);
    };
    const startNext = (): void => {
      const group = groups.shift();
      if (!group?.length) return;
      running++;
      cancels.push(connectTo(group)(endpoint, timeout, onResult));
    };
    // If none of them connects, they have all had their turn.
    for (const address of waiting) this.#hadTurn.add(address);
    const headStart = setTimeout(startNext, Math.min(HEAD_START, timeout / 2));
    startNext();
    return stop;
  }
}
