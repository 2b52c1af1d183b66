import { formatAddress } from "../net/address.js";
import { Backoff } from "../protocol/backoff.js";
import type { Timer } from "../protocol/clock.js";
import type { Multiplexer } from "../protocol/streams/multiplexer.js";
import type { Stream } from "../protocol/streams/stream.js";
import { encodeTicket, newSecret } from "../protocol/streams/ticket.js";
import { describeListener, describeRequest } from "../role/describe.js";
import { Flows } from "../role/flows.js";
import type { Platform } from "../role/platform.js";
import type { RemotePool } from "./remote-pool.js";
import type { ReverseSettings } from "./settings.js";

export interface ReverseOptions {
  remotes: RemotePool;
  platform: Platform;
  /** `needs` may have become false. */
  onChange(): void;
}

/** A listen stream. The server may name it until it has closed, even if it was given up. */
interface Claim {
  mux: Multiplexer;
  stream: Stream;
  secret: string;
  givenUp: boolean;
}

/**
 * Holds a port on whichever server new streams go to, and asks again whenever it loses it. To move, it asks on
 * the new session before it lets go on the old. If both lead to one server, its ticket gets it the open port.
 */
export class ReverseForward {
  settings: ReverseSettings;
  readonly flows: Flows = new Flows();
  readonly #options: ReverseOptions;
  readonly #backoff: Backoff;
  /** Bounded by the limit on streams. */
  readonly #claims = new Set<Claim>();
  #latest: Claim | undefined;
  #secret = newSecret();
  #serial = 0;
  #retry: Timer | undefined;
  #stopped = false;

  constructor(settings: ReverseSettings, options: ReverseOptions) {
    this.settings = settings;
    this.#options = options;
    this.#backoff = new Backoff(options.platform.random);
  }

  /** Whether the server's open names a listener that this forward asked for. */
  owns(mux: Multiplexer, listener: number): boolean {
    return [...this.#claims].some((claim) => claim.mux === mux && claim.stream.id === listener);
  }

  /** Whether draining this session now could close the port. */
  needs(mux: Multiplexer): boolean {
    return [...this.#claims].some((claim) => claim.mux === mux && !claim.givenUp);
  }

  /** A server that knew only the old key must not keep a ticket that is good under the new one. */
  onNewKey(): void {
    this.#secret = newSecret();
  }

  /** Asks for the port on the current route, unless it has asked there already. */
  follow(): void {
    const { route } = this.#options.remotes;
    if (route === undefined || route.mux === this.#latest?.mux || this.#stopped) return;
    this.#retry?.cancel();

    const { mux, account } = route;
    const secret = this.#secret;
    const serial = ++this.#serial;
    const former = [...this.#claims].find((claim) => !claim.givenUp && claim.secret !== secret);
    const tickets = (former ? [secret, former.secret] : [secret]).map((secret) =>
      encodeTicket({ secret, serial }),
    );
    const { bind, udp = false } = this.settings;
    const request = { kind: "listen", endpoint: bind, udp, tickets } as const;
    const stream = account.open(mux, request, { target: describeRequest(request) });
    if (typeof stream === "string") {
      this.#retryLater();
      return;
    }

    const claim: Claim = { mux, stream, secret, givenUp: false };
    this.#claims.add(claim);
    this.#latest = claim;
    stream.onReply = (bound) => {
      if (this.#latest !== claim) return;
      const fields = { ...describeListener(bound, udp), target: formatAddress(this.settings.target) };
      account.log("info", fields, "reverse port open");
      this.#backoff.reset();
      this.#giveUpEarlier();
    };
    stream.whenClosed(() => {
      this.#claims.delete(claim);
      if (this.#latest === claim) {
        this.#retryLater();
        this.#giveUpEarlier();
        return;
      }
      this.#options.onChange();
      // A server that knows no tickets has refused the move, and the port is free only now.
      if (this.#latest === undefined) this.follow();
    });
  }

  /** The port itself is given up by the drain, after the last connection that it accepted has been passed on. */
  stop(): void {
    this.#stopped = true;
    this.#retry?.cancel();
    for (const { mux, stream } of this.#claims) {
      if (mux.session.state !== "attached") stream.reset("shutting_down");
    }
  }

  /** Gives the port up at once. */
  remove(): void {
    this.stop();
    for (const { stream } of this.#claims) stream.reset("shutting_down");
  }

  #retryLater(): void {
    this.#latest = undefined;
    if (this.#stopped) return;
    this.#backoff.fail();
    this.#retry = this.#options.platform.clock.after(this.#backoff.delay, () => this.follow());
  }

  /** The server answers an end with a reset, behind the connections that it has accepted so far. */
  #giveUpEarlier(): void {
    for (const claim of this.#claims) {
      if (claim === this.#latest) continue;
      claim.givenUp = true;
      claim.stream.end();
    }
    this.#options.onChange();
  }
}
