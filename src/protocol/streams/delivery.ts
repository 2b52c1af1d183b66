import type { Timer } from "../clock.js";
import { BRIEF_BYTES } from "../congestion/rate-limit.js";
import { ByteQueue } from "../memory/byte-queue.js";
import type { SessionContext } from "../session/context.js";
import type { EventQueue } from "../session/event-queue.js";
import type { Reason } from "./reasons.js";

const MAX_DELIVERY_BYTES = 512 * 1024;
/** How long a reader has to take what arrived ahead of a reset, in milliseconds. */
const RESET_GRACE = 500;

/** The local end of a stream. */
export interface Sink {
  /**
   * Returns true if it is finished with the views. Otherwise they belong to the sink until it calls `done`, in
   * a later tick, and no more comes before that.
   */
  deliver(views: Buffer[], done: () => void): boolean;
  /** The far application ended its side, and all that it sent has been delivered. */
  end(): void;
  /** The stream failed. This can follow `end`, and nothing follows this. */
  reset(reason: Reason): void;
  /** The stream can take more, after `write` returned false. */
  resume(): void;
}

/** Hands a stream's bytes to its sink in order, and then its end or its reset. */
export class Delivery {
  readonly queue: ByteQueue;
  sink: Sink | undefined;

  readonly #context: SessionContext;
  readonly #events: EventQueue;
  /** Called with the bytes that the sink has taken, and with 0 when it has been told the last or must wait. */
  readonly #onProgress: (consumed: number) => void;
  #state: "open" | "ending" | "ended" | "resetting" | "reset" = "open";
  #delivering = 0;
  #reason: Reason = "reset";
  #grace: Timer | undefined;

  constructor(context: SessionContext, events: EventQueue, onProgress: (consumed: number) => void) {
    this.queue = new ByteQueue(context.budget);
    this.#context = context;
    this.#events = events;
    this.#onProgress = onProgress;
  }

  /** Whether the sink has been told all there is to tell. */
  get finished(): boolean {
    return this.#state === "ended" || this.#state === "reset";
  }

  /** Whether it is the reader, or the rate limit, that holds bytes up. */
  get busy(): boolean {
    return (
      this.sink === undefined || this.#delivering > 0 || this.#context.rates?.receive.holds(this) === true
    );
  }

  /** The queue now holds the last byte. */
  end(): void {
    if (this.#state === "open") this.#state = "ending";
  }

  /** Resets the sink, after a best effort to deliver what has arrived. */
  resetAfterDelivery(reason: Reason): void {
    if (this.sink === undefined || this.queue.length === 0) {
      this.resetNow(reason);
      return;
    }
    this.#state = "resetting";
    this.#reason = reason;
    this.#grace = this.#context.clock.after(RESET_GRACE, () => {
      this.resetNow(reason);
      this.#events.run();
    });
    this.#events.push(() => this.#deliver());
  }

  resetNow(reason: Reason): void {
    if (this.#state === "reset") return;
    const { sink } = this;
    this.#state = "reset";
    this.sink = undefined;
    this.#grace?.cancel();
    this.#context.rates?.receive.forget(this);
    this.queue.abandon();
    this.#events.push(() => sink?.reset(reason));
    this.#onProgress(0);
  }

  /** Gives the sink what waits for it, unless it is busy. */
  wake(): void {
    this.#events.push(() => this.#deliver());
    this.#events.run();
  }

  #deliver(): void {
    const { queue } = this;
    const limit = this.#context.rates?.receive;
    while (this.sink !== undefined && this.#delivering === 0 && queue.length > 0) {
      let size = Math.min(queue.length, MAX_DELIVERY_BYTES);
      if (limit?.rate !== undefined) {
        const brief = size <= BRIEF_BYTES;
        size = Math.min(size, limit.allowance(this, brief));
        if (size === 0) {
          this.#onProgress(0);
          return;
        }
        limit.spend(this, brief, size);
      }
      this.#delivering = size;
      if (this.sink.deliver(queue.views(size), this.#onDelivered)) this.#consume();
    }
    if (this.sink === undefined || this.#delivering > 0) return;
    if (this.#state === "resetting") {
      this.resetNow(this.#reason);
    } else if (this.#state === "ending") {
      this.#state = "ended";
      this.sink.end();
      this.#onProgress(0);
    }
  }

  readonly #onDelivered = (): void => {
    this.#consume();
    this.wake();
  };

  #consume(): void {
    if (this.#state === "reset") return;
    const size = this.#delivering;
    this.#delivering = 0;
    this.queue.drop(size);
    this.#onProgress(size);
  }
}
