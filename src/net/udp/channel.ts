import type { Codec } from "../../framing/codec.js";
import { GatheringBuffer } from "../../framing/read-buffer.js";
import type { Clock } from "../../protocol/clock.js";
import type { Budget } from "../../protocol/memory/budget.js";
import type { Sink } from "../../protocol/streams/delivery.js";
import type { Stream } from "../../protocol/streams/stream.js";
import { Charge } from "../charge.js";
import { DatagramQueue, MAX_AGE } from "./queue.js";

/**
 * What a stream has taken can no longer be dropped. So it gets one batch at a time, of about this many bytes
 * and gathered within this many milliseconds, and the next only when that one has left.
 */
const BATCH_BYTES = 16 * 1024;
const BATCH_TIME = 10;

export interface ChannelOptions<Message> {
  codec: Codec<Message, Message>;
  budget: Budget;
  clock: Clock;
  onDatagram(datagram: Message): void;
  /** Either side has ended or reset the channel. Called once, and no datagram follows. */
  onOver?(): void;
}

/** Carries datagrams over a stream, for a flow or a SOCKS association. It drops them rather than deliver them late. */
export class DatagramChannel<Message> implements Sink {
  readonly #options: ChannelOptions<Message>;
  readonly #waiting: DatagramQueue;
  /** For a datagram that has arrived in part, and waits in `#input`. */
  readonly #partial: Charge;
  #input = new GatheringBuffer();
  #stream: Stream | undefined;
  #batchEnds = 0;
  #over = false;

  constructor(options: ChannelOptions<Message>) {
    this.#options = options;
    this.#waiting = new DatagramQueue(options.budget, options.clock, MAX_AGE);
    this.#partial = new Charge(options.budget);
  }

  /** Datagrams may be sent before there is a stream. They wait as they do for one that is backed up. */
  attach(stream: Stream): void {
    this.#stream = stream;
    this.resume();
    stream.attach(this);
  }

  send(datagram: Message): void {
    if (this.#over) return;
    const frame = this.#options.codec.encode(datagram) as Buffer;
    if (this.#waiting.empty && this.#hasRoom()) {
      this.#stream?.write(frame);
    } else {
      this.#waiting.add(frame);
      this.#stream?.requestResume();
    }
  }

  deliver(views: Buffer[]): boolean {
    // A copy, since a UDP socket sends in a later tick.
    this.#input.append(Buffer.concat(views));
    for (let datagram = this.#next(); datagram !== undefined; datagram = this.#next()) {
      this.#options.onDatagram(datagram);
    }
    // Neither the whole copy nor a store that was once needed may stay pinned. A store is twice what it holds.
    if (this.#over || this.#input.length === 0) this.#input = new GatheringBuffer();
    else this.#input.keep();
    this.#partial.bytes = 2 * this.#input.length;
    return true;
  }

  /** A channel has no half-close: each side answers an end with its own. */
  end(): void {
    this.resume();
    this.#stream?.end();
    this.reset();
  }

  reset(): void {
    if (this.#over) return;
    this.#over = true;
    this.#waiting.takeAll();
    this.#partial.bytes = 0;
    this.#options.onOver?.();
  }

  resume(): void {
    while (!this.#waiting.empty && this.#hasRoom()) {
      const frame = this.#waiting.shift();
      if (frame) this.#stream?.write(frame);
    }
    if (!this.#waiting.empty) this.#stream?.requestResume();
  }

  #hasRoom(): boolean {
    if (this.#stream === undefined) return false;
    const now = this.#options.clock.now();
    if (this.#stream.queued === 0) this.#batchEnds = now + BATCH_TIME;
    return this.#stream.queued < BATCH_BYTES && now < this.#batchEnds;
  }

  #next(): Message | undefined {
    try {
      return this.#over ? undefined : this.#options.codec.decode(this.#input);
    } catch {
      this.#stream?.reset();
      return undefined;
    }
  }
}
