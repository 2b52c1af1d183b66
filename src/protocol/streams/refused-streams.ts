import { ProtocolError } from "../errors.js";
import type { Multiplexer } from "./multiplexer.js";
import type { Stream } from "./stream.js";

/** Refused streams that may await a peer's acknowledgement, beyond its limit on streams. */
const SPARE_REFUSALS = 16_384;

/**
 * The streams that a limit refused. Each takes memory until its reset is acknowledged, and a peer may never do
 * that. The bound is on all of its sessions together, or it could open more of them.
 */
export class RefusedStreams {
  readonly #bySession = new Map<Multiplexer, { count: number }>();
  #total = 0;

  /** Past the bound, it ends the session that has the most, which need not be the one that opened `stream`. */
  add(mux: Multiplexer, stream: Stream, maxStreams: number): void {
    const share = this.#bySession.get(mux) ?? { count: 0 };
    this.#bySession.set(mux, share);
    share.count++;
    this.#total++;
    stream.whenClosed(() => {
      this.#total--;
      if (--share.count === 0) this.#bySession.delete(mux);
    });
    if (this.#total <= maxStreams + SPARE_REFUSALS) return;
    const [worst] = [...this.#bySession].reduce((a, b) => (b[1].count > a[1].count ? b : a));
    worst.session.end(new ProtocolError("too many refused streams are not acknowledged"));
  }
}
