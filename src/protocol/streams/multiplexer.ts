import type { Timer } from "../clock.js";
import { ProtocolError } from "../errors.js";
import { COUNT_BYTES } from "../fields.js";
import type { RecordLayer, SessionContext } from "../session/context.js";
import type { Session } from "../session/session.js";
import { Line } from "./line.js";
import type { Reason } from "./reasons.js";
import { ID_OFFSET, LENGTH_OFFSET, RECORD_HEADER_BYTES, RecordType, RecordWriter } from "./records.js";
import { decodeRequest, encodeRequest, type Request } from "./request.js";
import { Scheduler } from "./scheduler.js";
import { Stream, type StreamHost } from "./stream.js";

/** A stream that sends nothing for this long, or up to twice as long, refunds its spare credit. */
const REFUND_AFTER = 5000;
/** How long a drained session with no streams waits for the peer's last word, on top of a round trip. */
const FAREWELL = 1000;

/** The streams of one session. */
export class Multiplexer implements RecordLayer, StreamHost {
  readonly session: Session;
  readonly context: SessionContext;
  readonly scheduler: Scheduler;
  readonly peerInitialCredit: number;
  /** The peer opened a stream. `request` is `undefined` if it is of an unknown kind. */
  onStream: (stream: Stream, request: Request | undefined) => void = (stream) => stream.reset("unsupported");
  /** Either side has asked that no more streams be opened here. */
  onDrain: (() => void) | undefined;
  /** How many streams were unfinished when the session ended. */
  streamsLost = 0;

  readonly #streams = new Map<number, Stream>();
  readonly #writer = new RecordWriter();
  readonly #undelivered = new Line<Stream>();
  /** Streams that were granted credit, with how much they had sent when we last looked. */
  readonly #credited = new Map<Stream, number>();
  #nextId: number;
  #lastPeerId = 0;
  #peerStreams = 0;
  #drain: "none" | "owed" | "sent" = "none";
  #peerDrained = false;
  #farewell: Timer | undefined;
  #sweptAt = 0;

  constructor(session: Session) {
    const { context, terms } = session;
    this.context = context;
    this.peerInitialCredit = terms.peerLimits.initialCredit;
    this.#nextId = terms.side === "client" ? 1 : 2;
    this.session = session;
    session.carry(this);
    this.scheduler = new Scheduler(this.session, context.rates?.send);
  }

  /** The streams that are not finished. */
  get streams(): Iterable<Stream> {
    return this.#streams.values();
  }

  get size(): number {
    return this.#streams.size;
  }

  get draining(): boolean {
    return this.#drain !== "none";
  }

  get inHurry(): boolean {
    return this.draining;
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

  /** Opens no more streams, asks the same of the peer, and ends the session when the last one has finished. */
  drain(): void {
    if (this.draining || this.session.state === "ended") return;
    this.#drain = "owed";
    this.session.wake();
    this.onDrain?.();
    this.#closeIfDrained();
  }

  retire(stream: Stream): void {
    this.#streams.delete(stream.id);
    this.#credited.delete(stream);
    if (this.#isPeers(stream.id)) this.#peerStreams--;
    if (this.draining) this.context.clock.defer(() => this.#closeIfDrained());
  }

  get hasBulk(): boolean {
    return this.scheduler.hasBulk;
  }

  get hasRiders(): boolean {
    return this.scheduler.hasRiders;
  }

  boardRiders(): void {
    this.scheduler.boardRiders();
  }

  hasRecords(congested: boolean): boolean {
    if (this.#drain === "owed" || this.scheduler.hasRecords(congested)) return true;
    return this.session.laneSet?.hasRecords(congested) === true;
  }

  writeRecords(chunk: Buffer, start: number, number: number, congested: boolean): number {
    const writer = this.#writer.over(chunk, start);
    if (this.scheduler.writeControl(writer, number)) {
      // Behind every open that was waiting: the peer takes it as our word that no more will come.
      if (this.#drain === "owed" && writer.write(RecordType.drain, 0)) this.#drain = "sent";
      const nothingOlder = this.session.laneSet?.writeRecords(writer, congested) ?? true;
      this.scheduler.writeData(writer, number, congested || !nothingOlder);
    }
    return writer.offset;
  }

  writePieces(chunk: Buffer, start: number, number: number): number {
    this.scheduler.writePieces(this.#writer.over(chunk, start), number);
    return this.#writer.offset;
  }

  writeLastRecords(chunk: Buffer, start: number): number {
    const writer = new RecordWriter().over(chunk, start);
    for (const stream of this.#streams.values()) if (!stream.writeConfirmation(writer)) break;
    return writer.offset;
  }

  readRecords(chunk: Buffer, offset: number, limit: number, onLane: boolean): void {
    while (offset < limit && this.session.state !== "ended") {
      const start = offset + RECORD_HEADER_BYTES;
      if (start > limit) throw new ProtocolError("a record's header is cut short");
      const end = start + chunk.readUInt16BE(offset + LENGTH_OFFSET);
      if (end > limit) throw new ProtocolError("a record's body is cut short");
      const type = chunk[offset] as number;
      if (onLane && type !== RecordType.piece) throw new ProtocolError("a lane was used as a main link");
      this.#onRecord(type, chunk.readUIntBE(offset + ID_OFFSET, COUNT_BYTES), chunk, start, end);
      offset = end;
    }
  }

  /** Delivering once for each read, not for each record, makes one system call of many chunks. */
  onRead(): void {
    for (let place = this.#undelivered.head; place; place = this.#undelivered.head) {
      place.leave();
      place.item.deliver();
    }
    this.scheduler.releaseResets();
    if (this.draining) this.#closeIfDrained();
  }

  onAcknowledged(count: number): void {
    this.scheduler.onAcknowledged(count);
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
    this.#farewell?.cancel();
    this.context.rates?.send.forget(this.session);
    this.streamsLost = this.#streams.size;
    for (const stream of this.#streams.values()) stream.fail("session_lost");
    this.onRead();
  }

  #onRecord(type: number, id: number, chunk: Buffer, start: number, end: number): void {
    const { laneSet } = this.session;
    if (type < RecordType.open || type > (laneSet ? RecordType.closeLane : RecordType.drain))
      throw new ProtocolError("a record of an unknown type");
    if (type === RecordType.wantLanes || type === RecordType.closeLane) {
      laneSet?.onRecord(type, chunk.subarray(start, end));
      return;
    }
    if (type === RecordType.open) {
      this.#accept(id, chunk.subarray(start, end));
      return;
    }
    if (type === RecordType.drain) {
      this.#peerDrained = true;
      this.drain();
      return;
    }

    const stream = this.#streams.get(id);
    if (stream === undefined) {
      const wasOpened = id > 0 && (this.#isPeers(id) ? id <= this.#lastPeerId : id < this.#nextId);
      if (!wasOpened) throw new ProtocolError("a record for a stream that was never opened");
      return;
    }
    if (stream.deliveryPlace.line === undefined) this.#undelivered.join(stream.deliveryPlace);
    if (type === RecordType.credit) this.#credited.set(stream, -1);
    if (type === RecordType.data) stream.onData(undefined, chunk, start, end);
    else if (type !== RecordType.piece) stream.onRecord(type, chunk.subarray(start, end));
    else if (end - start < COUNT_BYTES) throw new ProtocolError("a piece has no offset");
    else stream.onData(chunk.readUIntBE(start, COUNT_BYTES), chunk, start + COUNT_BYTES, end);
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
      this.#farewell?.cancel();
      this.#farewell = undefined;
    } else if (
      session.state === "detached" ||
      (this.#drain === "sent" && this.#peerDrained && session.unacknowledged === 0)
    ) {
      session.end("closed");
    } else {
      const beats = session.coverRate > 0 ? 3000 / session.coverRate : 0;
      const patience = FAREWELL + (session.roundTrip ?? 0) + beats;
      this.#farewell ??= this.context.clock.after(patience, () => session.end("closed"));
    }
  }
}
