import { isDeepStrictEqual } from "node:util";
import { formatAddress } from "../net/address.js";
import type { Timer } from "../protocol/clock.js";
import type { Multiplexer } from "../protocol/streams/multiplexer.js";
import { withProtocol } from "../role/describe.js";
import type { Platform } from "../role/platform.js";
import { matchUp } from "./match-up.js";
import type { RemotePool } from "./remote-pool.js";
import { ReverseForward, type ReverseOptions } from "./reverse-forward.js";
import type { ReverseSettings } from "./settings.js";

/** A client's reverse forwards, through reloads and changes of session. */
export class ReverseForwards {
  readonly #options: ReverseOptions;
  #forwards: ReverseForward[] = [];
  /** Sessions that wait for their ports to move, each with its deadline. */
  readonly #vacating = new Map<Multiplexer, Timer>();
  #stopped = false;

  constructor(remotes: RemotePool, platform: Platform) {
    this.#options = { remotes, platform, onChange: () => this.#drainVacated() };
  }

  /** An entry that keeps its port and changes its target needs no word to the server. */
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
    this.#drainVacated();
  }

  follow(): void {
    for (const forward of this.#forwards) forward.follow();
  }

  /** The forward whose listener the server's open names. */
  ownerOf(mux: Multiplexer, listener: number): ReverseForward | undefined {
    return this.#forwards.find((forward) => forward.owns(mux, listener));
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

  #drainVacated(): void {
    for (const mux of this.#vacating.keys()) {
      if (this.#stopped || !this.#forwards.some((forward) => forward.needs(mux))) this.#drain(mux);
    }
  }

  #drain(mux: Multiplexer): void {
    this.#vacating.get(mux)?.cancel();
    this.#vacating.delete(mux);
    mux.drain();
  }
}

function placeOf({ bind, udp }: ReverseSettings): string | undefined {
  return bind.port === 0
    ? undefined
    : withProtocol(formatAddress({ ...bind, host: bind.host || "127.0.0.1" }), udp);
}
