import type { Socket } from "node:net";
import { remoteEndpoint } from "../net/address.js";
import { dial } from "../net/dial.js";
import { canonicalHost } from "../net/ip.js";
import { Resolver } from "../net/resolver.js";
import type { Endpoint } from "../protocol/endpoint.js";
import type { Reason } from "../protocol/streams/reasons.js";

/** How long the untried addresses are dialled before the others are too, in milliseconds. */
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
 * Rotates through a remote's addresses. The quickest to accept TCP would win every dial, even if it never shook
 * hands, so an address that has been tried without success goes last until the others have been tried.
 */
export class AddressRotation {
  readonly #resolver = new Resolver();
  readonly #rounds: "one" | "endless";
  /** What the name last resolved to. */
  #known: string[] = [];
  #tried = new Set<string>();
  #preferred: string | undefined;

  constructor(rounds: "one" | "endless") {
    this.#rounds = rounds;
  }

  /** The addresses that have not been tried in this round. */
  get untried(): string[] {
    return this.#known.filter((address) => !this.#tried.has(address));
  }

  /** Puts an address that has led to a server first. */
  prefer(address: string): void {
    this.#tried.delete(address);
    this.#preferred = address;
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
    this.#known = addresses.toSorted((a, b) => Number(b === this.#preferred) - Number(a === this.#preferred));
    this.#tried = new Set(addresses.filter((address) => this.#tried.has(address)));
    if (this.untried.length === 0) this.#tried.clear();
  }

  /** Tried addresses are dialled once the untried ones have failed or are slow. If a tried one wins, a new round begins. */
  #race(endpoint: Endpoint, timeout: number, done: (result: Connected | Reason) => void): () => void {
    const { untried } = this;
    const groups = [untried, this.#rounds === "endless" ? [...this.#tried] : []];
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
        if (!untried.includes(result.address)) this.#tried.clear();
        for (const address of untried) this.#tried.delete(address);
        this.#tried.add(result.address);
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
    // If none of them connects, they all count as tried.
    for (const address of untried) this.#tried.add(address);
    const headStart = setTimeout(startNext, Math.min(HEAD_START, timeout / 2));
    startNext();
    return stop;
  }
}
