import { isDeepStrictEqual } from "node:util";
import { formatAddress } from "../net/address.js";
import type { Timer } from "../protocol/clock.js";
import type { Multiplexer } from "../protocol/streams/multiplexer.js";
import { describeSite, withProtocol } from "../role/describe.js";
import { matchUp } from "./match-up.js";
import { type Claim, ReverseForward, type ReverseOptions } from "./reverse-forward.js";
import type { ReverseSettings } from "./settings.js";

/** The listen streams of one session. */
interface Claims {
  owners: Map<number, ReverseForward>;
  /** Those that a drain of the session would close the port of. */
  needed: Set<Claim>;
}

/** A client's reverse ports, sites and services, through reloads and changes of session. */
export class ReverseForwards {
  /** Another generation of the process asks for the places: this one keeps what it holds, and asks for nothing. */
  paused = false;

  readonly #options: ReverseOptions;
  readonly #claims = new WeakMap<Multiplexer, Claims>();
  #forwards: ReverseForward[] = [];
  /** Sessions that wait for their ports to move, each with its deadline. */
  readonly #vacating = new Map<Multiplexer, Timer>();
  #stopped = false;

  constructor(options: Omit<ReverseOptions, "onClaim" | "paused">) {
    this.#options = {
      ...options,
      paused: () => this.paused,
      onClaim: (claim, state) => this.#onClaim(claim, state),
    };
  }

  get all(): readonly ReverseForward[] {
    return this.#forwards;
  }

  /** An entry that keeps its place and changes its target needs no word to the server. */
  configure(entries: ReverseSettings[], newKey: boolean): void {
    if (this.#stopped) return;
    const { kept, leaving } = matchUp(entries, this.#forwards, (forward) => forward.settings, placeOf);
    for (const [entry, forward] of kept) {
      if (!isDeepStrictEqual(forward.settings.target, entry.target)) forward.flows.reset();
      forward.settings = entry;
      if (newKey) forward.onNewKey();
    }
    this.#forwards = entries.map((entry) => kept.get(entry) ?? new ReverseForward(entry, this.#options));
    for (const forward of leaving) forward.remove();
  }

  follow(): void {
    for (const forward of this.#forwards) forward.follow();
  }

  /** The forward whose listener the server's open names. */
  ownerOf(mux: Multiplexer, listener: number): ReverseForward | undefined {
    return this.#claims.get(mux)?.owners.get(listener);
  }

  /** Drains a session once its ports have moved to the next one, or after `timeout` milliseconds. */
  vacate(mux: Multiplexer, timeout: number): void {
    this.#vacating.set(
      mux,
      this.#options.platform.clock.after(timeout, () => this.#drain(mux)),
    );
    this.#drainVacated();
  }

  stop(): void {
    this.#stopped = true;
    for (const forward of this.#forwards) forward.stop();
    this.#drainVacated();
  }

  #onClaim(claim: Claim, state: "made" | "given up" | "closed"): void {
    const { forward, mux, stream } = claim;
    const claims = this.#claims.get(mux) ?? { owners: new Map(), needed: new Set() };
    this.#claims.set(mux, claims);
    if (state === "made") {
      claims.owners.set(stream.id, forward);
      claims.needed.add(claim);
      return;
    }
    if (state === "closed") claims.owners.delete(stream.id);
    claims.needed.delete(claim);
    this.#drainVacated();
  }

  #drainVacated(): void {
    for (const mux of this.#vacating.keys()) {
      if (this.#stopped || !this.#claims.get(mux)?.needed.size) this.#drain(mux);
    }
  }

  #drain(mux: Multiplexer): void {
    this.#vacating.get(mux)?.cancel();
    this.#vacating.delete(mux);
    mux.drain();
  }
}

function placeOf(entry: ReverseSettings): string | undefined {
  if ("site" in entry) return `site ${describeSite(entry.site, entry.schemes)}`;
  if ("service" in entry) return `service ${entry.service}`;
  const { bind, udp } = entry;
  return bind.port === 0
    ? undefined
    : withProtocol(formatAddress({ ...bind, host: bind.host || "127.0.0.1" }), udp);
}
