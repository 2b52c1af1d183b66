import { FrameReader } from "../../framing/frame-reader.js";
import { lengthPrefixed } from "../../framing/length-prefixed.js";
import type { Sink } from "../../protocol/streams/delivery.js";
import type { Stream } from "../../protocol/streams/stream.js";

const MAX_BACKLOG_DATAGRAMS = 64;
const MAX_BACKLOG_BYTES = 64 * 1024;

const flowCodec = lengthPrefixed({ lengthBytes: 2 });

export interface FlowHandler {
  onDatagram(payload: Buffer): void;
  /** Either side has ended or reset the flow. Called once, and no datagram follows. */
  onOver(): void;
}

/** A stream that carries the datagrams between one source address and one target, each behind its length. */
export class Flow implements Sink {
  readonly #stream: Stream;
  readonly #handler: FlowHandler;
  readonly #reader = new FrameReader();
  #state: "open" | "backed_up" | "over" = "open";

  /** Nothing is delivered before this is attached to the stream. */
  constructor(stream: Stream, handler: FlowHandler) {
    this.#stream = stream;
    this.#handler = handler;
  }

  /** Drops the datagram if the stream is backed up. */
  send(payload: Buffer): void {
    if (this.#state !== "open") return;
    if (!this.#stream.write(flowCodec.encode(payload) as Buffer)) this.#state = "backed_up";
  }

  deliver(views: Buffer[]): boolean {
    // A copy, since a UDP socket sends in a later tick.
    this.#reader.push(Buffer.concat(views));
    while (this.#state !== "over") {
      const payload = this.#reader.next(flowCodec);
      if (payload === undefined) break;
      this.#handler.onDatagram(payload);
    }
    return true;
  }

  /** A flow has no half-close: each side answers an end with its own. */
  end(): void {
    this.#stream.end();
    this.#finish();
  }

  reset(): void {
    this.#finish();
  }

  resume(): void {
    if (this.#state === "backed_up") this.#state = "open";
  }

  #finish(): void {
    if (this.#state === "over") return;
    this.#state = "over";
    this.#handler.onOver();
  }
}

/** The first few datagrams, kept until it is known where they go. Those past the bound are dropped. */
export class Backlog {
  readonly datagrams: Buffer[] = [];
  #bytes = 0;

  add(payload: Buffer): void {
    if (this.datagrams.length >= MAX_BACKLOG_DATAGRAMS) return;
    if (this.#bytes + payload.length > MAX_BACKLOG_BYTES) return;
    this.#bytes += payload.length;
    // A view could pin far more than its own length.
    this.datagrams.push(Buffer.from(payload));
  }
}
