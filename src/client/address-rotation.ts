import type { Socket } from "node:net";
import { remoteEndpoint } from "../net/address.js";
import { dial } from "../net/dial.js";
import { canonicalHost } from "../net/ip.js";
import { Resolver } from "../net/resolver.js";
import type { Endpoint } from "../protocol/endpoint.js";
import type { Reason } from "../protocol/streams/reasons.js";

/** How long the untried addresses are dialled before the others are too, in milliseconds. */
const HEAD_START = 2000;
/** How long a look-up may take before the name's earlier addresses are dialled, in milliseconds. */
const LOOKUP_WAIT = 1000;

export interface Connected {
  socket: Socket;
  address: string;
}

/**
 * Calls `done` once, in a later tick, unless the function that it returns is called first. Calls `onLookUp` when it
 * begins to wait for the name's addresses, and when it has some.
 */
export type Connect = (
  endpoint: Endpoint,
  timeout: number,
  done: (result: Connected | Reason) => void,
  onLookUp?: (pending: boolean) => void,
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
  readonly #resolver: Resolver;
  readonly #rounds: "one" | "endless";
  /** The name that is dialled. A reload can change it, by changing the proxy. */
  #host: string | undefined;
  /** What that name last resolved to. */
  #known: string[] = [];
  #tried = new Set<string>();
  #preferred: string | undefined;

  constructor(rounds: "one" | "endless", resolver: Resolver = new Resolver()) {
    this.#resolver = resolver;
    this.#rounds = rounds;
  }

  /** The addresses that have been tried in this round, oldest first. */
  get tried(): string[] {
    return [...this.#tried];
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

  /** The name server may be down, or behind the tunnel itself. So earlier addresses stand in for a failed or slow look-up. */
  readonly connect: Connect = (endpoint, timeout, done, onLookUp) => {
    const { host } = endpoint;
    if (host !== this.#host) [this.#host, this.#known, this.#preferred] = [host, [], undefined];
    let cancel: (() => void) | undefined;
    let lookUpFailure: Reason | undefined;
    const start = (): void => {
      clearTimeout(slow);
      onLookUp?.(false);
      cancel ??= this.#race(endpoint, timeout, (result) =>
        done(typeof result === "string" ? (lookUpFailure ?? result) : result),
      );
    };
    const slow = this.#known.length > 0 ? setTimeout(start, Math.min(LOOKUP_WAIT, timeout / 2)) : undefined;

    onLookUp?.(true);
    // A look-up that ends after the dial still counts for the next, so that a name which has moved is followed.
    const withdraw = this.#resolver.resolve(host, (found) => {
      if (typeof found === "string") lookUpFailure = found;
      const earlier =
        this.#preferred === undefined ? this.#known : [...new Set([this.#preferred, ...this.#known])];
      if (host === this.#host) this.#learn(typeof found === "string" ? earlier : found.map(canonicalHost));
      if (this.#known.length > 0) start();
      else cancel ??= clearImmediate.bind(null, setImmediate(done, lookUpFailure as Reason));
    });
    return () => {
      clearTimeout(slow);
      if (cancel === undefined) withdraw?.();
      else cancel();
    };
  };

  #learn(addresses: string[]): void {
    this.#known = addresses.toSorted((a, b) => Number(b === this.#preferred) - Number(a === this.#preferred));
    this.#tried = new Set(addresses.filter((address) => this.#tried.has(address)));
  }

  /** Tried addresses are dialled once the untried ones have failed or are slow. If a tried one wins, a new round begins. */
  #race(endpoint: Endpoint, timeout: number, done: (result: Connected | Reason) => void): () => void {
    if (this.untried.length === 0) this.#tried.clear();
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
