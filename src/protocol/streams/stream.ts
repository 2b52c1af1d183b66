import { type Endpoint, encodeEndpoint, readEndpoint } from "../endpoint.js";
import { ProtocolError } from "../errors.js";
import { COUNT_BYTES, FieldReader, uint } from "../fields.js";
import type { Budget } from "../memory/budget.js";
import type { SessionContext } from "../session/context.js";
import type { EventQueue } from "../session/event-queue.js";
import { AMOUNT_BYTES, RecordType, type RecordWriter } from "../session/records.js";
import { Bottleneck, type WaitingOn } from "./bottleneck.js";
import { Credit } from "./credit.js";
import { Delivery, type Sink } from "./delivery.js";
import { Inbound } from "./inbound.js";
import { QueueEntry } from "./linked-queue.js";
import { Outbound } from "./outbound.js";
import { type Reason, reasonCode, reasonOf } from "./reasons.js";

const MAX_REPLIES = 2;
/** Data that has not followed a full chunk after this many milliseconds was not on its way. */
const MAX_GAP = 3000;

/** How a stream failed, and whether this side's application or role caused it. */
export interface Failure {
  reason: Reason;
  local: boolean;
}

/** Where a stream waits for its turn to write records. */
export interface StreamQueues {
  offerControl(stream: Stream): void;
  offerPiggyback(stream: Stream): void;
  offerData(stream: Stream): void;
  /** Until `lastChunk` is acknowledged. */
  linger(stream: Stream): void;
  /** Whether some of the stream's data may still be on a lane. */
  onLanes(stream: Stream): boolean;
  /** Whether `introducedIn` is acknowledged. Data on a lane must not overtake the stream's open or its replies. */
  knownToPeer(stream: Stream): boolean;
}

/** What a stream needs from its multiplexer. */
export interface StreamHost {
  readonly context: SessionContext;
  readonly scheduler: StreamQueues;
  readonly peerInitialCredit: number;
  /** Counts the credit that is promised within this session, and draws on the context's budget. */
  readonly creditBudget: Budget;
  /** The most bytes that the peer has got through in one round trip. */
  readonly perRoundTrip: number;
  readonly session: { readonly state: string; readonly events: EventQueue };
  /** The stream has nothing more to do with the peer. */
  retire(stream: Stream): void;
}

/**
 * One tunnelled connection. The first group of methods serves its local end, the rest its multiplexer. Calls to the
 * sink and to listeners go through the session's event queue, so none of them sees a change of state half done.
 */
export class Stream {
  readonly id: number;
  /** For reports. No step of the protocol depends on who failed, or why. */
  failure: Failure | undefined;
  /** Called for each reply, before any data behind it is delivered. */
  onReply: ((endpoint: Endpoint) => void) | undefined;

  readonly inbound: Inbound;
  readonly outbound: Outbound;
  readonly controlEntry: QueueEntry<Stream> = new QueueEntry(this);
  readonly dataEntry: QueueEntry<Stream> = new QueueEntry(this);
  readonly deliveryEntry: QueueEntry<Stream> = new QueueEntry(this);
  readonly lingerEntry: QueueEntry<Stream> = new QueueEntry(this);
  /** The number of the chunk that holds our open or latest reply. */
  introducedIn = 0;
  /** The number of the chunk that holds our end or reset. */
  lastChunk = 0;
  /** The number of the lane chunk that holds our latest piece. */
  lastLaneChunk = 0;

  readonly #host: StreamHost;
  readonly #delivery: Delivery;
  /** A reset belongs to neither half. "settled": both sides know, or the peer need not. */
  #reset: "none" | "owed" | "unacknowledged" | "settled" = "none";
  /** "retired": finished with the peer, though the sink may still be reading. "closed": finished with both. */
  #stage: "live" | "retired" | "closed" = "live";
  #request: Buffer | undefined;
  #replies: Buffer[] | undefined;
  #repliesLeft: number;
  #refund = 0;
  #paused = false;
  readonly #bottleneck = new Bottleneck();
  /** Whether the latest data filled its chunk, as it does when the peer has more waiting. */
  #moreComing = false;
  #readAt = Number.NEGATIVE_INFINITY;
  #onClose: (() => void)[] = [];

  /** `request` is given for a stream that this side opens. */
  constructor(host: StreamHost, id: number, request?: Buffer) {
    const { budget, limits } = host.context;
    this.id = id;
    this.#host = host;
    this.#request = request;
    this.#repliesLeft = request === undefined ? 0 : MAX_REPLIES;
    this.#delivery = new Delivery(host.context, host.session.events, (consumed) =>
      this.#onDelivered(consumed),
    );
    this.inbound = new Inbound(
      budget,
      new Credit(host.creditBudget, limits.initialCredit),
      this.#delivery.queue,
    );
    this.outbound = new Outbound(budget, host.peerInitialCredit);
  }

  get bytesSent(): number {
    return this.outbound.offset;
  }

  get bytesReceived(): number {
    return this.inbound.offset;
  }

  get budget(): Budget {
    return this.#host.context.budget;
  }

  get waitingOn(): WaitingOn {
    const { context, session } = this.#host;
    const now = context.clock.now();
    const cause = this.#bottleneck.leader(now);
    if (session.state === "detached" && cause !== "application") return "link";
    if (cause !== "path") return cause;
    if (this.outbound.offset > 0 && !this.#moreComing && context.rates?.send.throttling) return "rate-limit";
    return this.#moreComing && this.queued === 0 && now - this.#readAt > MAX_GAP ? "nothing" : "path";
  }

  /** Until a sink is attached, what arrives waits within the initial credit. */
  attach(sink: Sink): void {
    if (this.failure !== undefined) {
      sink.reset(this.failure.reason);
      return;
    }
    this.#delivery.sink = sink;
    this.#delivery.wake();
  }

  /** Copies the first `length` bytes. After false, wait for the sink's `resume`. */
  write(bytes: Buffer, length: number = bytes.length): boolean {
    if (this.outbound.state !== "open") return true;
    this.outbound.push(bytes, length);
    this.#offerData();
    this.#paused = !this.outbound.wantsMore;
    return !this.#paused;
  }

  /** Asks for the sink's `resume` as if `write` had returned false: at the latest when nothing is queued. */
  requestResume(): void {
    this.#paused = true;
  }

  /** Whether the peer has acknowledged the chunk with our open. */
  get openAcknowledged(): boolean {
    return this.#request === undefined && this.#host.scheduler.knownToPeer(this);
  }

  /** The credit that is left over for bytes not yet written. */
  get spareCredit(): number {
    return this.outbound.credit - this.outbound.queued;
  }

  /** Half-closes: the far application sees a clean end behind the last byte. */
  end(): void {
    if (this.outbound.state !== "open") return;
    this.outbound.end();
    this.#offerData();
  }

  reply(endpoint: Endpoint): void {
    if (this.outbound.state !== "open") return;
    this.#replies = [...(this.#replies ?? []), encodeEndpoint(endpoint)];
    this.introducedIn = Number.POSITIVE_INFINITY;
    this.#host.scheduler.offerControl(this);
  }

  /** Ends both directions as a failure. The sink, if there is one, is reset at once. */
  reset(reason: Reason = "reset"): void {
    if (this.#stage === "closed") return;
    if (this.#reset === "none") {
      const peerKnowsNothing = this.#request !== undefined && this.outbound.queued === 0;
      this.#cut({ reason, local: true }, peerKnowsNothing ? "settled" : "owed");
      this.#offerData();
    }
    this.#delivery.resetNow(reason);
    this.#settle();
    this.#host.session.events.run();
  }

  /** The bytes that wait here, in both directions. */
  get buffered(): number {
    return this.#delivery.queue.length + this.inbound.pinned + this.outbound.queued;
  }

  /** Resets, and frees what is buffered at once instead of sending it ahead of the reset. */
  discard(reason: Reason): void {
    this.lastLaneChunk = 0;
    this.reset(reason);
    this.outbound.dropQueued();
  }

  /** Runs the listener once the peer has all that we sent, or the stream has failed, and the sink has had its last call. */
  whenClosed(listener: () => void): void {
    if (this.#stage === "closed") listener();
    else this.#onClose.push(listener);
  }

  get queued(): number {
    return this.outbound.queued;
  }

  get sendable(): number {
    return this.outbound.sendable;
  }

  get hasData(): boolean {
    return this.#stage === "live" && (this.#reset === "owed" || this.outbound.hasRecords);
  }

  /** What there is credit for goes ahead of a reset. */
  get resetIsNext(): boolean {
    return this.#reset === "owed" && this.outbound.sendable === 0;
  }

  /** Writes the records that go ahead of data, and leaves the queue. False if some did not fit. */
  writeControl(writer: RecordWriter, number: number): boolean {
    if (this.#request !== undefined) {
      if (!writer.write(RecordType.open, this.id, this.#request)) return false;
      this.#request = undefined;
      this.introducedIn = number;
      this.#offerData();
    }
    for (; this.#replies?.length; this.#replies.shift()) {
      if (!writer.write(RecordType.reply, this.id, this.#replies[0])) return false;
      if (this.#replies.length === 1) this.introducedIn = number;
    }
    if (this.#refund > 0) {
      if (!writer.write(RecordType.refund, this.id, uint(AMOUNT_BYTES, this.#refund))) return false;
      this.#refund = 0;
    }
    if (!this.writeConfirmation(writer) || !this.inbound.writeCredit(writer, this.id)) return false;
    this.controlEntry.remove();
    return true;
  }

  /** False if one is owed, and did not fit. */
  writeConfirmation(writer: RecordWriter): boolean {
    if (this.inbound.state !== "owing") return true;
    if (!writer.write(RecordType.confirm, this.id)) return false;
    this.inbound.onConfirmed();
    // The peer may open another stream once it has the confirmation, so this one must stop counting now.
    this.#settle();
    return true;
  }

  /** Writes data, and the ending if its time has come, into the main link's chunk number `number`. */
  writeData(writer: RecordWriter, number: number, most: number): number {
    const size = this.#onSent(this.outbound.writeData(writer, this.id, false, most));
    if (this.outbound.writeTail(writer, this.id) || this.#writeReset(writer)) {
      this.lastChunk = number;
      this.#host.scheduler.linger(this);
    }
    return size;
  }

  /** Writes data into the lane chunk with this number. */
  writePiece(writer: RecordWriter, number: number, most: number): number {
    this.lastLaneChunk = number;
    return this.#onSent(this.outbound.writeData(writer, this.id, true, most));
  }

  /** A piece has an `offset`, and a data record has none. */
  onData(offset: number | undefined, chunk: Buffer, start: number, end: number): void {
    if (this.#reset !== "none") return;
    const { inbound } = this;
    const before = inbound.offset;
    this.#moreComing = end === chunk.length;
    const taken =
      offset === undefined ? inbound.onData(chunk, start, end) : inbound.onPiece(offset, chunk, start, end);
    this.#host.context.meter.payloadReceived += inbound.offset - before;
    if (!taken) this.discard("buffer_limit");
    else if (inbound.complete) this.#onInboundChanged();
  }

  /** Any other record of a stream, but its open. */
  onRecord(type: number, body: Buffer): void {
    const { inbound, outbound } = this;
    const fields = new FieldReader(body);
    const failed = this.#reset !== "none";
    if (type === RecordType.reset) {
      this.fail(reasonOf(fields.uint(1)));
    } else if (type === RecordType.end) {
      inbound.onEnd(failed);
    } else if (type === RecordType.confirm) {
      outbound.onConfirmed();
    } else if (failed) {
      return;
    } else if (type === RecordType.endAt) {
      inbound.onEndAt(fields.uint(COUNT_BYTES));
    } else if (type === RecordType.credit) {
      outbound.addCredit(fields.uint(AMOUNT_BYTES));
      this.#offerData();
    } else if (type === RecordType.reply) {
      if (this.#repliesLeft-- <= 0) throw new ProtocolError("a reply that was not asked for");
      const endpoint = readEndpoint(fields);
      this.#host.session.events.push(() => this.onReply?.(endpoint));
    } else if (type === RecordType.refund && inbound.state === "open") {
      inbound.credit.onRefund(fields.uint(AMOUNT_BYTES));
    } else if (type === RecordType.starved && inbound.state === "open") {
      inbound.credit.onStarved(this.#delivery.busy, this.#delivery.queue.length);
    }
    this.#onInboundChanged();
  }

  /** Passes on what the latest read brought. */
  deliver(): void {
    if (this.#moreComing) this.#readAt = this.#host.context.clock.now();
    this.#delivery.wake();
    this.#noteBottleneck();
  }

  /** The peer has acknowledged `lastChunk`. */
  onLastChunkAcknowledged(): void {
    if (this.#reset === "unacknowledged") this.#reset = "settled";
    this.outbound.onAcknowledged();
    this.#settle();
  }

  /** Hands back credit that an idle stream has no use for, so that the peer can promise it to another. */
  refundSpareCredit(): void {
    const { outbound } = this;
    const spare = outbound.credit - this.#host.peerInitialCredit;
    if (spare <= 0 || outbound.state !== "open" || outbound.queued > 0 || this.#refund > 0) return;
    outbound.addCredit(-spare);
    this.#refund = spare;
    this.#host.scheduler.offerControl(this);
  }

  /** The peer reset the stream, or the session is gone. */
  fail(reason: Reason): void {
    const first = this.#reset === "none";
    this.#cut({ reason, local: false }, "settled");
    if (first) this.#delivery.resetAfterDelivery(reason);
    this.#settle();
  }

  /**
   * Whether nothing more will pass between the two sides. Once both ends have crossed, the peer counts the stream
   * as finished whether or not a late reset of ours arrives, so we must too.
   */
  get #finished(): boolean {
    if (this.#reset === "settled") return true;
    const { state } = this.outbound;
    const ended = state === "delivered" || (state === "unacknowledged" && this.#reset !== "none");
    return ended && this.inbound.state === "whole";
  }

  /** Follows every change of state. */
  #settle(): void {
    if (this.#stage === "live" && this.#finished) {
      this.#stage = "retired";
      this.outbound.dropQueued();
      for (const entry of [this.controlEntry, this.dataEntry, this.lingerEntry]) entry.remove();
      this.#host.retire(this);
    }
    if (this.#stage === "retired" && this.#delivery.finished) {
      this.#stage = "closed";
      for (const listener of this.#onClose.splice(0)) this.#host.session.events.push(listener);
    }
  }

  #cut(failure: Failure, reset: "owed" | "settled"): void {
    this.failure ??= failure;
    this.#reset = reset;
    this.outbound.cut();
    this.inbound.release();
  }

  /** True if it was written. */
  #writeReset(writer: RecordWriter): boolean {
    if (!this.resetIsNext || this.#host.scheduler.onLanes(this)) return false;
    const code = reasonCode((this.failure as Failure).reason);
    if (!writer.write(RecordType.reset, this.id, uint(1, code))) return false;
    this.#reset = "unacknowledged";
    this.outbound.dropQueued();
    return true;
  }

  #onSent(size: number): number {
    this.#host.context.meter.payloadSent += size;
    if (this.outbound.runsLow) this.#resumeWriter();
    this.#noteBottleneck();
    return size;
  }

  #offerData(): void {
    // Nothing may overtake the open.
    if (this.#request === undefined && this.hasData) this.#host.scheduler.offerData(this);
    if (this.#paused && this.outbound.wantsMore) this.#resumeWriter();
    this.#noteBottleneck();
  }

  #noteBottleneck(): void {
    const { inbound, outbound } = this;
    const { clock, rates } = this.#host.context;
    let cause: WaitingOn = "nothing";
    if (this.#delivery.queue.length > 0)
      cause = rates?.receive.holds(this.#delivery) ? "rate-limit" : "application";
    else if (outbound.queued > 0 && outbound.credit === 0) cause = "peer";
    else if (outbound.queued > 0 || inbound.highest > inbound.offset) cause = "path";
    else if (this.#moreComing && !inbound.complete) cause = "path";
    if (cause !== this.#bottleneck.current) this.#bottleneck.change(cause, clock.now());
  }

  #resumeWriter(): void {
    if (!this.#paused || this.outbound.state !== "open") return;
    this.#paused = false;
    this.#host.session.events.push(() => this.#delivery.sink?.resume());
  }

  #onDelivered(consumed: number): void {
    const { credit, state } = this.inbound;
    if (this.#delivery.finished) this.inbound.release();
    else credit.onConsumed(consumed);
    const keepsUp =
      consumed > 0 && this.#delivery.queue.length === 0 && state === "open" && this.#reset === "none";
    if (keepsUp && (this.#moreComing || credit.unspent === 0)) credit.onBulk(this.#host.perRoundTrip);
    this.#noteBottleneck();
    this.#onInboundChanged();
  }

  #onInboundChanged(): void {
    const { state, complete, credit } = this.inbound;
    if (this.#stage === "live" && this.#reset === "none") {
      const urgency = state === "owing" ? "due" : state === "open" ? credit.urgency : "none";
      if (urgency === "due") this.#host.scheduler.offerControl(this);
      else if (urgency === "piggyback") this.#host.scheduler.offerPiggyback(this);
      if (complete) this.#delivery.end();
    }
    this.#settle();
  }
}
