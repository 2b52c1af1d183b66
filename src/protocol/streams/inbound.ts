import type { Clock, Timer } from "../clock.js";
import { ProtocolError } from "../errors.js";
import type { Budget } from "../memory/budget.js";
import { ByteQueue } from "../memory/byte-queue.js";
import { Credit } from "./credit.js";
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

/** The receiving half of a stream: buffers within the credit, and hands bytes and endings over in order. */
export class Inbound {
  readonly credit: Credit;
  sink: Sink | undefined;

  readonly #queue: ByteQueue;
  /** Called when credit may be due, or the state has changed. */
  readonly #onProgress: () => void;
  #state: "open" | "ending" | "ended" | "resetting" | "reset" = "open";
  #delivering = 0;
  #reason: Reason = "reset";
  #grace: Timer | undefined;

  constructor(budget: Budget, initialCredit: number, onProgress: () => void) {
    this.credit = new Credit(budget, initialCredit);
    this.#queue = new ByteQueue(budget);
    this.#onProgress = onProgress;
  }

  get open(): boolean {
    return this.#state === "open";
  }

  get queued(): number {
    return this.#queue.length;
  }

  /** Whether the sink has been told all there is to tell. */
  get finished(): boolean {
    return this.#state === "ended" || this.#state === "reset";
  }

  onData(chunk: Buffer, start: number, end: number): void {
    if (!this.open) throw new ProtocolError("data after the end of a stream");
    this.credit.onData(end - start);
    this.#queue.push(chunk, start, end);
  }

  onStarved(): void {
    this.credit.onStarved(this.sink === undefined || this.#delivering > 0, this.#queue.length);
  }

  onEnd(): void {
    if (!this.open) throw new ProtocolError("a stream ended twice");
    this.#state = "ending";
  }

  /** Resets the sink, after a best effort to deliver what has arrived. */
  resetAfterDelivery(reason: Reason, clock: Clock): void {
    if (this.sink === undefined || this.#queue.length === 0) {
      this.resetNow(reason);
      return;
    }
    this.#state = "resetting";
    this.#reason = reason;
    this.#grace = clock.after(RESET_GRACE, () => this.resetNow(reason));
    this.deliver();
  }

  resetNow(reason: Reason): void {
    if (this.#state === "reset") return;
    const { sink } = this;
    this.#state = "reset";
    this.sink = undefined;
    this.#grace?.cancel();
    this.#queue.abandon();
    this.credit.close();
    sink?.reset(reason);
    this.#onProgress();
  }

  /** Gives the sink what waits for it, unless it is busy. */
  deliver(): void {
    while (this.sink !== undefined && this.#delivering === 0 && this.#queue.length > 0) {
      this.#delivering = Math.min(this.#queue.length, MAX_DELIVERY_BYTES);
      if (this.sink.deliver(this.#queue.views(this.#delivering), this.#onDelivered)) this.#consume();
    }
    if (this.sink === undefined || this.#delivering > 0) return;
    if (this.#state === "resetting") {
      this.resetNow(this.#reason);
    } else if (this.#state === "ending") {
      this.#state = "ended";
      this.credit.close();
      this.sink.end();
      this.#onProgress();
    }
  }

  readonly #onDelivered = (): void => {
    this.#consume();
    this.deliver();
  };

  #consume(): void {
    if (this.#state === "reset") return;
    this.#queue.drop(this.#delivering);
    this.credit.onConsumed(this.#delivering);
    this.#delivering = 0;
    this.#onProgress();
  }
}
