import type { Timer } from "../clock.js";
import { ProtocolError } from "../errors.js";
import { COUNT_BYTES } from "../fields.js";
import { Budget } from "../memory/budget.js";
import type { RecordLayer, SessionContext } from "../session/context.js";
import { NO_RESUME, RecordType, type RecordWriter } from "../session/records.js";
import type { Session } from "../session/session.js";
import { LinkedQueue } from "./linked-queue.js";
import type { Reason } from "./reasons.js";
import { decodeRequest, encodeRequest, type Request } from "./request.js";
import { Scheduler } from "./scheduler.js";
import { Stream, type StreamHost } from "./stream.js";

/** A stream that sends nothing for this long, or up to twice as long, refunds its spare credit. */
const REFUND_AFTER = 5000;
/** How long a drained session with no streams waits for the peer's last word, on top of a round trip. */
const CLOSE_TIMEOUT = 1000;

/** The streams of one session. */
export class Multiplexer implements RecordLayer, StreamHost {
  readonly session: Session;
  readonly context: SessionContext;
  readonly scheduler: Scheduler;
  readonly peerInitialCredit: number;
  readonly creditBudget: Budget;
  /** The peer opened a stream. `request` is `undefined` if it is of an unknown kind. */
  onStream: (stream: Stream, request: Request | undefined) => void = (stream) => stream.reset("unsupported");
  /** Either side has asked that no more streams be opened here. */
  onDrain: (() => void) | undefined;
  /** How many streams were unfinished when the session ended. */
  streamsLost = 0;

  readonly #streams = new Map<number, Stream>();
  readonly #undelivered = new LinkedQueue<Stream>();
  /** Streams that were granted credit, with how much they had sent when we last looked. */
  readonly #credited = new Map<Stream, number>();
  #nextId: number;
  #lastPeerId = 0;
  #peerStreams = 0;
  #peerDrained = false;
  #closeTimer: Timer | undefined;
  /** Not 0, since V8 discards its optimised code when a field of whole numbers first takes a fraction. */
  #sweptAt = Number.NEGATIVE_INFINITY;
  /** The bytes of records that the current read has brought for streams. */
  #arrived = 0;

  constructor(session: Session) {
    const { context, terms } = session;
    this.context = context;
    this.peerInitialCredit = terms.peerLimits.initialCredit;
    this.creditBudget = new Budget(Number.POSITIVE_INFINITY, context.budget);
    this.#nextId = terms.side === "client" ? 1 : 2;
    this.session = session;
    this.scheduler = new Scheduler(session.sender, context.rates?.send);
    session.records = this;
  }

  /** The streams that are not finished. */
  get streams(): Iterable<Stream> {
    return this.#streams.values();
  }

  get size(): number {
    return this.#streams.size;
  }

  get perRoundTrip(): number {
    return this.session.sender.main?.path.incoming.peak ?? 0;
  }

  get draining(): boolean {
    return this.scheduler.drain !== "none";
  }

  /** A new stream, or why there can be none. */
  open(request: Request): Stream | Reason {
    if (this.session.state === "ended") return "session_lost";
    if (this.draining) return "shutting_down";
    if (this.#streams.size - this.#peerStreams >= this.session.terms.peerLimits.maxStreams)
      return "stream_limit";
    const stream = new Stream(this, this.#nextId, encodeRequest(request));
    this.#nextId += 2;
    this.#streams.set(stream.id, stream);
    this.scheduler.offerControl(stream);
    return stream;
  }

  /**
   * Opens no more streams, asks the same of the peer, and ends the session when the last one has finished.
   * "final" adds that this side will take no resume, so that the peer ends the session when it loses its link.
   */
  drain(kind?: "final"): void {
    const { scheduler, draining } = this;
    const becomesFinal = kind === "final" && !scheduler.drainIsFinal;
    if ((draining && !becomesFinal) || this.session.state === "ended") return;
    scheduler.drain = "owed";
    scheduler.drainIsFinal ||= becomesFinal;
    this.session.sender.wake();
    if (!draining) this.onDrain?.();
    this.#closeIfDrained();
  }

  retire(stream: Stream): void {
    this.#streams.delete(stream.id);
    this.#credited.delete(stream);
    if (this.#isPeers(stream.id)) this.#peerStreams--;
    if (this.draining) this.context.clock.defer(() => this.#closeIfDrained());
  }

  writeLastRecords(writer: RecordWriter): void {
    for (const stream of this.#streams.values()) if (!stream.writeConfirmation(writer)) break;
  }

  onRecord(type: number, id: number, chunk: Buffer, start: number, end: number): void {
    if (type === RecordType.open) {
      this.#accept(id, chunk.subarray(start, end));
      return;
    }
    if (type === RecordType.drain) {
      this.#peerDrained = true;
      if (end > start && (chunk[start] as number) & NO_RESUME) this.session.peerResumes = false;
      this.drain();
      return;
    }

    const stream = this.#streams.get(id);
    if (stream === undefined) {
      const wasOpened = id > 0 && (this.#isPeers(id) ? id <= this.#lastPeerId : id < this.#nextId);
      if (!wasOpened) throw new ProtocolError("a record for a stream that was never opened");
      return;
    }
    if (stream.deliveryEntry.queue === undefined) this.#undelivered.push(stream.deliveryEntry);
    this.#arrived += end - start;
    if (type === RecordType.credit) this.#credited.set(stream, -1);
    if (type === RecordType.data) stream.onData(undefined, chunk, start, end);
    else if (type !== RecordType.piece) stream.onRecord(type, chunk.subarray(start, end));
    else if (end - start < COUNT_BYTES) throw new ProtocolError("a piece has no offset");
    else stream.onData(chunk.readUIntBE(start, COUNT_BYTES), chunk, start + COUNT_BYTES, end);
  }

  /** Delivering once for each read, not for each record, makes one system call of many chunks. */
  onRead(): void {
    const path = this.session.sender.main?.path;
    if (this.#arrived > 0) path?.incoming.add(this.#arrived, path.window.base, this.context.clock.now());
    this.#arrived = 0;
    for (let entry = this.#undelivered.head; entry; entry = this.#undelivered.head) {
      entry.remove();
      entry.item.deliver();
    }
    this.scheduler.releaseResets();
    if (this.draining) this.#closeIfDrained();
  }

  onTick(now: number): void {
    this.scheduler.releaseResets();
    if (now - this.#sweptAt < REFUND_AFTER) return;
    this.#sweptAt = now;
    for (const [stream, sentBefore] of this.#credited) {
      if (stream.bytesSent !== sentBefore) {
        this.#credited.set(stream, stream.bytesSent);
      } else {
        this.#credited.delete(stream);
        stream.refundSpareCredit();
      }
    }
  }

  onDetach(): void {
    this.context.clock.defer(() => this.#closeIfDrained());
  }

  onEnd(): void {
    this.#closeTimer?.cancel();
    this.context.rates?.send.forget(this.session.sender);
    this.streamsLost = this.#streams.size;
    for (const stream of this.#streams.values()) stream.fail("session_lost");
    this.onRead();
  }

  #accept(id: number, body: Buffer): void {
    if (!this.#isPeers(id) || id <= this.#lastPeerId) throw new ProtocolError("a stream id is out of order");
    if (this.#peerDrained) throw new ProtocolError("a stream was opened after a drain");
    if (this.#peerStreams >= this.context.limits.maxStreams) throw new ProtocolError("too many streams");
    const request = decodeRequest(body);
    const stream = new Stream(this, id);
    this.#lastPeerId = id;
    this.#peerStreams++;
    this.#streams.set(id, stream);
    this.onStream(stream, request);
  }

  #isPeers(id: number): boolean {
    return id % 2 !== this.#nextId % 2;
  }

  #closeIfDrained(): void {
    const { session } = this;
    if (!this.draining || session.state === "ended") return;
    if (this.#streams.size > 0) {
      this.#closeTimer?.cancel();
      this.#closeTimer = undefined;
    } else if (
      session.state === "detached" ||
      (this.scheduler.drain === "sent" && this.#peerDrained && session.unacknowledged === 0)
    ) {
      session.end("closed");
    } else {
      const coverWait = session.coverRate > 0 ? 3000 / session.coverRate : 0;
      const patience = CLOSE_TIMEOUT + (session.roundTrip ?? 0) + coverWait;
      this.#closeTimer ??= this.context.clock.after(patience, () => session.end("closed"));
    }
  }
}
