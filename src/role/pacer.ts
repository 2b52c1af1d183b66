import type { Clock } from "../protocol/clock.js";
import type { Stream } from "../protocol/streams/stream.js";

/** Streams that one peer may start in a turn of the event loop. Each start costs system calls. */
const STARTS_PER_TURN = 64;

/** Spreads a burst of a peer's opens over several turns, so that it cannot hold up anyone else's traffic. */
export class Pacer {
  readonly #clock: Clock;
  /** Bounded by the limit on streams, since a stream leaves when it closes. */
  readonly #waiting = new Map<Stream, () => void>();
  #started = 0;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  /** Calls `start` now or in a later turn, unless the stream has failed by then. */
  add(stream: Stream, start: () => void): void {
    if (this.#started < STARTS_PER_TURN) {
      this.#run(start);
      return;
    }
    this.#waiting.set(stream, start);
    stream.whenClosed(() => this.#waiting.delete(stream));
  }

  #run(start: () => void): void {
    if (this.#started++ === 0) this.#clock.defer(() => this.#onTurn());
    start();
  }

  #onTurn(): void {
    this.#started = 0;
    for (const [stream, start] of this.#waiting) {
      if (this.#started === STARTS_PER_TURN) return;
      this.#waiting.delete(stream);
      if (stream.failure === undefined) this.#run(start);
    }
  }
}
