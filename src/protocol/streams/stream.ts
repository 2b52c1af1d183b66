import { type Endpoint, encodeEndpoint, readEndpoint } from "../endpoint.js";
import { ProtocolError } from "../errors.js";
import { FieldReader, uint } from "../fields.js";
import type { SessionContext } from "../session/session.js";
import { Inbound, type Sink } from "./inbound.js";
import { Place } from "./line.js";
import { Outbound } from "./outbound.js";
import { type Reason, reasonOf } from "./reasons.js";
import { AMOUNT_BYTES, RecordType, type RecordWriter } from "./records.js";
import type { Scheduler } from "./scheduler.js";

const MAX_REPLIES = 2;

/** How a stream failed, and whether this side's application or role caused it. */
export interface Failure {
  reason: Reason;
  local: boolean;
}

/** What a stream needs from its multiplexer. */
export interface StreamHost {
  readonly context: SessionContext;
  readonly scheduler: Scheduler;
  readonly peerInitialCredit: number;
  /** The stream has nothing more to do with the peer. */
  retire(stream: Stream): void;
}

/** One tunnelled connection. The first group of methods serves its local end, the rest its multiplexer. */
export class Stream {
  readonly id: number;
  bytesSent = 0;
  bytesReceived = 0;
  failure: Failure | undefined;
  /** Called for each reply, before any data behind it is delivered. */
  onReply: ((endpoint: Endpoint) => void) | undefined;

  readonly controlPlace: Place<Stream> = new Place(this);
  readonly dataPlace: Place<Stream> = new Place(this);
  readonly deliveryPlace: Place<Stream> = new Place(this);
  readonly lingerPlace: Place<Stream> = new Place(this);
  /** The number of the chunk that holds our end or reset. */
  lastChunk = 0;

  readonly #host: StreamHost;
  readonly #inbound: Inbound;
  readonly #outbound: Outbound;
  /** "retired": finished with the peer, though the sink may still be reading. "closed": finished with both. */
  #state: "live" | "retired" | "closed" = "live";
  #request: Buffer | undefined;
  #replies: Buffer[] | undefined;
  #repliesLeft: number;
  #refund = 0;
  #paused = false;
  #onClose: (() => void)[] = [];

  /** `request` is given for a stream that this side opens. */
  constructor(host: StreamHost, id: number, request?: Buffer) {
    const { budget, limits } = host.context;
    this.id = id;
    this.#host = host;
    this.#request = request;
    this.#repliesLeft = request === undefined ? 0 : MAX_REPLIES;
    this.#inbound = new Inbound(budget, limits.initialCredit, () => this.#onInboundProgress());
    this.#outbound = new Outbound(budget, host.peerInitialCredit);
  }

  /** Until a sink is attached, what arrives waits within the initial credit. */
  attach(sink: Sink): void {
    if (this.failure !== undefined) {
      sink.reset(this.failure.reason);
      return;
    }
    this.#inbound.sink = sink;
    this.#inbound.deliver();
  }

  /** Copies the first `length` bytes. After false, wait for the sink's `resume`. */
  write(bytes: Buffer, length: number = bytes.length): boolean {
    if (!this.#outbound.open) return true;
    this.#outbound.push(bytes, length);
    this.#offerData();
    this.#paused = !this.#outbound.wantsMore;
    return !this.#paused;
  }

  /** The credit that is left over for bytes not yet written. */
  get spareCredit(): number {
    return this.#outbound.credit - this.#outbound.queued;
  }

  /** Half-closes: the far application sees a clean end behind the last byte. */
  end(): void {
    if (!this.#outbound.open) return;
    this.#outbound.end();
    this.#offerData();
  }

  reply(endpoint: Endpoint): void {
    if (!this.#outbound.open) return;
    this.#replies = [...(this.#replies ?? []), encodeEndpoint(endpoint)];
    this.#host.scheduler.offerControl(this);
  }

  /** Ends both directions as a failure. The sink, if there is one, is reset at once. */
  reset(reason: Reason = "reset"): void {
    if (this.#state === "closed") return;
    if (this.#state === "live" && this.failure === undefined) {
      this.failure = { reason, local: true };
      const peerKnowsNothing = this.#request !== undefined && this.#outbound.queued === 0;
      const bothEnded = this.#outbound.endWritten && !this.#inbound.open;
      if (peerKnowsNothing || bothEnded) this.#retire();
      else {
        this.#outbound.reset(reason);
        this.#offerData();
      }
    }
    this.failure ??= { reason, local: true };
    this.#inbound.resetNow(reason);
    this.#settle();
  }

  /** The bytes that wait here, in both directions. */
  get buffered(): number {
    return this.#inbound.queued + this.#outbound.queued;
  }

  /** Resets, and frees what is buffered at once instead of sending it ahead of the reset. */
  discard(reason: Reason): void {
    this.reset(reason);
    this.#outbound.dropQueued();
  }

  /** Runs the listener once the peer has acknowledged our last record and the sink has had its last call. */
  whenClosed(listener: () => void): void {
    if (this.#state === "closed") listener();
    else this.#onClose.push(listener);
  }

  get queued(): number {
    return this.#outbound.queued;
  }

  get hasData(): boolean {
    return this.#outbound.hasRecords;
  }

  /** Writes the records that go ahead of data. False if some did not fit. */
  writeControl(writer: RecordWriter): boolean {
    if (this.#request !== undefined) {
      if (!writer.write(RecordType.open, this.id, this.#request)) return false;
      this.#request = undefined;
      this.#offerData();
    }
    for (; this.#replies?.length; this.#replies.shift()) {
      if (!writer.write(RecordType.reply, this.id, this.#replies[0])) return false;
    }
    if (this.#refund > 0) {
      if (!writer.write(RecordType.refund, this.id, uint(AMOUNT_BYTES, this.#refund))) return false;
      this.#refund = 0;
    }
    if (!this.#inbound.open || !this.#inbound.credit.due) return true;
    if (writer.room < AMOUNT_BYTES) return false;
    return writer.write(RecordType.credit, this.id, uint(AMOUNT_BYTES, this.#inbound.credit.grant()));
  }

  /** Writes data, and the ending if its time has come, into chunk number `number`. */
  writeData(writer: RecordWriter, number: number): void {
    const size = this.#outbound.writeRecords(writer, this.id);
    this.bytesSent += size;
    this.#host.context.meter.payloadSent += size;
    if (this.#outbound.done) {
      this.lastChunk = number;
      this.#host.scheduler.linger(this);
    } else if (this.#paused && this.#outbound.queued === 0) {
      this.#resumeWriter();
    }
  }

  onData(chunk: Buffer, start: number, end: number): void {
    if (this.failure !== undefined) return;
    this.#inbound.onData(chunk, start, end);
    this.bytesReceived += end - start;
    this.#host.context.meter.payloadReceived += end - start;
  }

  /** Any record but an open, data or a drain. */
  onRecord(type: number, body: Buffer): void {
    const fields = new FieldReader(body);
    if (type === RecordType.reset) {
      this.fail(reasonOf(fields.uint(1)));
    } else if (this.failure !== undefined) {
      // Both ends have crossed, so the peer will count this stream as closed whether or not our reset arrives.
      if (type === RecordType.end && this.#outbound.endWritten) this.#retire();
    } else if (type === RecordType.end) {
      this.#inbound.onEnd();
      if (this.#outbound.done && this.lingerPlace.line === undefined) this.#retire();
    } else if (type === RecordType.credit) {
      this.#outbound.addCredit(fields.uint(AMOUNT_BYTES));
      this.#offerData();
    } else if (type === RecordType.reply) {
      if (this.#repliesLeft-- <= 0) throw new ProtocolError("a reply that was not asked for");
      const endpoint = readEndpoint(fields);
      this.onReply?.(endpoint);
    } else if (this.#inbound.open) {
      if (type === RecordType.starved) this.#inbound.onStarved();
      else this.#inbound.credit.onRefund(fields.uint(AMOUNT_BYTES));
      this.#onInboundProgress();
    }
  }

  /** Passes on what the latest read brought. */
  deliver(): void {
    this.#inbound.deliver();
  }

  /** The peer has acknowledged `lastChunk`. */
  onLastChunkAcknowledged(): void {
    const resetWaits = this.failure !== undefined && !this.#outbound.done;
    if (!resetWaits && !this.#inbound.open) this.#retire();
  }

  /** Hands back credit that an idle stream has no use for, so that the peer can promise it to another. */
  refundSpareCredit(): void {
    const spare = this.#outbound.credit - this.#host.peerInitialCredit;
    if (spare <= 0 || !this.#outbound.open || this.#outbound.queued > 0 || this.#refund > 0) return;
    this.#outbound.addCredit(-spare);
    this.#refund = spare;
    this.#host.scheduler.offerControl(this);
  }

  /** The peer reset the stream, or the session is gone. */
  fail(reason: Reason): void {
    const first = this.failure === undefined;
    this.failure ??= { reason, local: false };
    this.#outbound.abandon();
    if (first) this.#inbound.resetAfterDelivery(reason, this.#host.context.clock);
    this.#retire();
  }

  #offerData(): void {
    // Nothing may overtake the open.
    if (this.#request === undefined && this.#outbound.hasRecords) this.#host.scheduler.offerData(this);
    if (this.#paused && this.#outbound.wantsMore) this.#resumeWriter();
  }

  #resumeWriter(): void {
    this.#paused = false;
    this.#inbound.sink?.resume();
  }

  #onInboundProgress(): void {
    if (this.#state === "live" && this.#inbound.open && this.#inbound.credit.due) {
      this.#host.scheduler.offerControl(this);
    }
    this.#settle();
  }

  #retire(): void {
    if (this.#state !== "live") return;
    this.#state = "retired";
    this.#outbound.abandon();
    this.controlPlace.leave();
    this.dataPlace.leave();
    this.lingerPlace.leave();
    this.#host.retire(this);
    this.#settle();
  }

  #settle(): void {
    if (this.#state !== "retired" || !this.#inbound.finished) return;
    this.#state = "closed";
    for (const listener of this.#onClose.splice(0)) listener();
  }
}
