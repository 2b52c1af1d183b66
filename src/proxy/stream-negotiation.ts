import { Duplex } from "node:stream";
import { takeReadAhead } from "../net/socket.js";
import { MAX_STRANGER_BYTES } from "../net/strangers.js";
import type { Stream } from "../protocol/streams/stream.js";
import { negotiate } from "./negotiation.js";
import type { Authorize } from "./request.js";

/**
 * Runs `negotiate` on a stream, which afterwards goes to another sink. The delivery that completes the request
 * is not confirmed until `handOver`, so later bytes, and the visitor's end, wait in the stream for that sink.
 */
export class StreamNegotiation {
  readonly #stream: Stream;
  readonly #duplex: Duplex;
  #state: "reading" | "holding" | "discarding" = "reading";
  #discardUpTo = 0;
  #done: (() => void) | undefined;

  constructor(stream: Stream) {
    this.#stream = stream;
    this.#duplex = new Duplex({
      read(): void {},
      // Replies are few and small, so they need no backpressure.
      write(bytes: Buffer, _encoding, callback): void {
        stream.write(bytes);
        callback();
      },
    });
  }

  async read(authorize: () => Authorize | undefined, deadline: Promise<void>): ReturnType<typeof negotiate> {
    const negotiation = negotiate(this.#duplex, authorize, deadline);
    this.#stream.attach({
      deliver: (views, done) => this.#deliver(views, done),
      end: () => this.#duplex.push(null),
      reset: () => this.#duplex.destroy(),
      resume(): void {},
    });
    try {
      const { request, payload } = await negotiation;
      return { request, payload: Buffer.concat([payload, takeReadAhead(this.#duplex)]) };
    } finally {
      this.#state = "holding";
    }
  }

  /** Lets the stream deliver again, once it has its next sink. */
  handOver(): void {
    const done = this.#done;
    this.#done = undefined;
    done?.();
  }

  /** Sends a last word. Input is dropped up to the cap, since a reset could overtake that word. */
  hangUp(lastWord: Buffer): void {
    this.#state = "discarding";
    this.#discardUpTo = this.#stream.bytesReceived + MAX_STRANGER_BYTES;
    this.#stream.write(lastWord);
    this.#stream.end();
    this.handOver();
  }

  #deliver(views: Buffer[], done: () => void): boolean {
    if (this.#state === "discarding") return this.#stream.bytesReceived <= this.#discardUpTo;
    this.#done = done;
    this.#duplex.push(Buffer.concat(views));
    // `negotiate` waits for nothing but input, so by the end of this turn it has finished or needs more.
    setImmediate(() => this.#state === "reading" && this.handOver());
    return false;
  }
}
