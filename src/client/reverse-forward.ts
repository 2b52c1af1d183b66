import { formatAddress, type Target } from "../net/address.js";
import { Backoff } from "../protocol/backoff.js";
import type { Timer } from "../protocol/clock.js";
import type { Endpoint } from "../protocol/endpoint.js";
import type { Multiplexer } from "../protocol/streams/multiplexer.js";
import type { Reason } from "../protocol/streams/reasons.js";
import type { ListenRequest, Scheme } from "../protocol/streams/request.js";
import type { Stream } from "../protocol/streams/stream.js";
import { encodeTicket, newSecret, type Ticket } from "../protocol/streams/ticket.js";
import { describeListener, describeRequest, describeSite, withProtocol } from "../role/describe.js";
import { Flows } from "../role/flows.js";
import type { Platform } from "../role/platform.js";
import { isRefusal } from "../role/reporter.js";
import type { Inspection } from "../role/types.js";
import type { RemotePool } from "./remote-pool.js";
import type { ReverseSettings } from "./settings.js";

/** The longest pause, in milliseconds, before a place that another client holds is asked for again. */
const SUCCESSOR_RETRY = 1000;

/** A listen stream. The server may name it until it has closed, even if it was given up. */
export interface Claim {
  forward: ReverseForward;
  mux: Multiplexer;
  stream: Stream;
  secret: string;
}

export interface ReverseOptions {
  remotes: RemotePool;
  platform: Platform;
  /** Whether nothing is to be asked for now. */
  paused(): boolean;
  /** Whether a refusal is taken as the last word. */
  givesUp(): boolean;
  /** "given up": draining the claim's session no longer closes the port. */
  onClaim(claim: Claim, state: "made" | "given up" | "closed"): void;
  /** `status` may have changed. */
  onChange(): void;
}

/**
 * Holds a port, site or service on whichever server new streams go to, and asks again whenever it loses it. To move,
 * it asks on the new session before it lets go on the old. If both lead to one server, its ticket gets it the open port.
 */
export class ReverseForward {
  settings: ReverseSettings;
  ticket: Ticket = { secret: newSecret(), serial: 0 };
  /** Why the server last refused it, until the server grants it. */
  refusal: Reason | undefined;
  readonly flows: Flows = new Flows();

  readonly #options: ReverseOptions;
  readonly #backoff: Backoff;
  /** With whether each was given up. Bounded by the limit on streams. */
  readonly #claims = new Map<Claim, boolean>();
  #latest: Claim | undefined;
  #granted: { claim: Claim; bound: Endpoint } | undefined;
  /** The session of a server that does not know this kind of request. */
  #unsupportedOn: Multiplexer | undefined;
  /** The secret that the place is held under, while that is another process's claim under another key. */
  #inheritedSecret: string | undefined;
  #retry: Timer | undefined;
  #stopped = false;

  constructor(settings: ReverseSettings, options: ReverseOptions) {
    this.settings = settings;
    this.#options = options;
    this.#backoff = new Backoff(options.platform.random);
  }

  get request(): ListenRequest {
    const { settings } = this;
    if ("site" in settings) return { kind: "site", pattern: settings.site, schemes: settings.schemes };
    if ("service" in settings) return { kind: "publish", name: settings.service };
    return { kind: "listen", endpoint: settings.bind, udp: settings.udp === true };
  }

  get udp(): boolean {
    return "bind" in this.settings && this.settings.udp === true;
  }

  get status(): Inspection["ports"][number] {
    const { settings, refusal } = this;
    const open = this.#granted?.claim.mux.session.state === "attached";
    return {
      address: this.#name,
      kind: "site" in settings ? "site" : "service" in settings ? "service" : "reverse",
      state: open ? "open" : this.#stopped ? "closed" : refusal ? "refused" : "waiting",
      ...(refusal && { reason: refusal }),
      target: settings.target === "proxy" ? "socks" : formatAddress(settings.target).replace(/:0$/, ""),
    };
  }

  targetFor(scheme: Scheme | undefined): Target | "proxy" {
    const { target } = this.settings;
    const lacksPort = target !== "proxy" && "port" in target && target.port === 0;
    return lacksPort ? { ...target, port: scheme === "https" ? 443 : 80 } : target;
  }

  /** A server that knew only the old key must not keep a ticket that is good under the new one. */
  onNewKey(): void {
    this.ticket = { ...this.ticket, secret: newSecret() };
  }

  /** Takes over from an earlier generation of the process. */
  inherit(ticket: Ticket, sameKey: boolean): void {
    this.ticket = ticket;
    if (sameKey) return;
    this.#inheritedSecret = ticket.secret;
    this.onNewKey();
  }

  /** Asks for the place on the current route, unless it has asked there already. */
  follow(): void {
    const { remotes, onClaim, onChange } = this.#options;
    const route = this.#options.paused() ? undefined : remotes.route;
    if (
      route === undefined ||
      route.mux === this.#latest?.mux ||
      route.mux === this.#unsupportedOn ||
      this.#stopped
    )
      return;
    this.#retry?.cancel();

    const { mux, account } = route;
    this.ticket = { ...this.ticket, serial: this.ticket.serial + 1 };
    const { secret, serial } = this.ticket;
    const [former] = [...this.#claims].find(([claim, givenUp]) => !givenUp && claim.secret !== secret) ?? [];
    const formerSecret = former?.secret ?? this.#inheritedSecret;
    const tickets = (formerSecret ? [secret, formerSecret] : [secret]).map((secret) =>
      encodeTicket({ secret, serial }),
    );
    const request = { ...this.request, tickets };
    const stream = account.open(mux, request, { target: describeRequest(request) });
    if (typeof stream === "string") {
      this.#onLost(stream, mux);
      return;
    }

    const claim: Claim = { forward: this, mux, stream, secret };
    this.#claims.set(claim, false);
    this.#latest = claim;
    onClaim(claim, "made");
    stream.onReply = (bound) => {
      if (this.#latest !== claim) return;
      this.#granted = { claim, bound };
      this.refusal = this.#inheritedSecret = undefined;
      const { address, kind, target } = this.status;
      const fields = { ...(kind === "reverse" ? describeListener(bound, this.udp) : { address }), target };
      account.log("info", fields, `${kind === "reverse" ? "reverse port" : kind} open`);
      this.#backoff.reset();
      this.#giveUpEarlier();
      onChange();
    };
    stream.whenClosed(() => {
      this.#claims.delete(claim);
      if (this.#granted?.claim === claim) this.#granted = undefined;
      onClaim(claim, "closed");
      if (this.#latest === claim) {
        this.#onLost(stream.failure?.reason ?? "reset", mux);
        this.#giveUpEarlier();
      } else if (this.#latest === undefined) {
        // A server that knows no tickets has refused the move, and the port is free only now.
        this.follow();
      }
    });
  }

  /** The port itself is given up by the drain, after the last connection that it accepted has been passed on. */
  stop(): void {
    this.#stopped = true;
    this.#retry?.cancel();
    for (const { mux, stream } of this.#claims.keys()) {
      if (mux.session.state !== "attached") stream.reset("shutting_down");
    }
  }

  /** Gives the port up at once. */
  remove(): void {
    this.stop();
    for (const claim of this.#claims.keys()) {
      this.#options.onClaim(claim, "closed");
      claim.stream.reset("shutting_down");
    }
  }

  get #name(): string {
    const { settings } = this;
    if ("site" in settings) return describeSite(settings.site, settings.schemes);
    if ("service" in settings) return settings.service;
    const address = this.#granted?.bound ?? { ...settings.bind, host: settings.bind.host || "127.0.0.1" };
    return withProtocol(formatAddress(address), settings.udp);
  }

  #onLost(reason: Reason, mux: Multiplexer): void {
    const { platform, givesUp, onChange } = this.#options;
    this.#latest = undefined;
    this.refusal = isRefusal(reason) ? reason : undefined;
    this.#unsupportedOn = reason === "unsupported" ? mux : undefined;
    this.#stopped ||= this.refusal !== undefined && givesUp();
    onChange();
    if (this.#stopped) return;
    this.#backoff.fail();
    const longest = reason === "held_by_other_client" ? SUCCESSOR_RETRY : Infinity;
    this.#retry = platform.clock.after(Math.min(this.#backoff.delay, longest), () => this.follow());
  }

  /** The server answers an end with a reset, behind the connections that it has accepted so far. */
  #giveUpEarlier(): void {
    for (const claim of this.#claims.keys()) {
      if (claim === this.#latest) continue;
      this.#claims.set(claim, true);
      claim.stream.end();
      this.#options.onClaim(claim, "given up");
    }
  }
}
