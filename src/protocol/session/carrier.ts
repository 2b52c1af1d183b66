import { asError, LinkError, ProtocolError } from "../errors.js";
import type { LaneSet } from "../lanes/lane-set.js";
import type { MainLink } from "../lanes/watch.js";
import type { Link, LinkHandler } from "../link/link.js";
import { AckTimer } from "./ack-timer.js";
import {
  CHUNK_HEADER_BYTES,
  chunkAcknowledgement,
  chunkFlags,
  eraseReport,
  Flag,
  isFull,
  padChunk,
  stampChunk,
} from "./chunk.js";
import type { RecordLayer, SessionContext, SessionTerms } from "./context.js";
import type { Ledger } from "./ledger.js";
import { Metronome } from "./metronome.js";
import { type Heard, Pulse } from "./pulse.js";
import { MAX_WINDOW_BYTES, SendWindow } from "./send-window.js";
import { WayBack } from "./way-back.js";

/** Chunks that credit and small messages may send beyond a full window, so as not to wait behind bulk data. */
const OVERDRAFT = 8;

export interface CarrierOptions {
  context: SessionContext;
  terms: SessionTerms;
  ledger: Ledger;
  records: RecordLayer;
  lanes: LaneSet | undefined;
  coverRate: number;
  onProven(): void;
  onFinal(): void;
  onFault(error: Error): void;
  onClose(cause: Error): void;
}

/** Carries a session over one main link: decides when chunks leave, and acts on the headers of those that arrive. */
export class Carrier implements LinkHandler, MainLink {
  readonly link: Link;
  readonly wayBack: WayBack = new WayBack();
  readonly window: SendWindow;
  readonly pulse: Pulse;
  readonly #options: CarrierOptions;
  readonly #ledger: Ledger;
  readonly #ackTimer: AckTimer;
  readonly #metronome: Metronome | undefined;
  readonly #emptyChunk: Buffer;

  /** The number of the last chunk sealed on this link. After a resume it trails the ledger. */
  #sent: number;
  #overdraft = 0;
  /** Under cover traffic, the chunks that are due and have not left. */
  #beats = 0;
  #pump: "idle" | "scheduled" | "blocked" = "idle";
  /** The most that the current read has brought. */
  #heard: Heard = "bytes";

  // What we owe the peer is state, not a queue: any number of pings is answered by one pong.
  #flagsOwed = 0;
  #ackDue = false;
  /** One ping is out at a time, so that a pong is never timed against a later one. */
  #pingedAt: number | undefined;
  #pingAgain = false;

  constructor(link: Link, peerReceived: number, roundTrip: number, options: CarrierOptions) {
    const { context, terms, ledger, records, lanes, coverRate } = options;
    const { clock } = context;
    const beat = coverRate > 0 ? 1000 / coverRate : 0;
    this.link = link;
    this.#options = options;
    this.#ledger = ledger;
    this.#sent = peerReceived;
    this.#emptyChunk = Buffer.alloc(terms.chunkSize);
    this.#ackTimer = new AckTimer(clock, lanes !== undefined, () => this.acknowledge());
    this.window = new SendWindow(terms.chunkSize, this.wayBack, roundTrip, clock.now());
    this.pulse = new Pulse({
      clock,
      heartbeat: Math.max(context.heartbeat, beat),
      impatient: terms.side === "client",
      awaitsAnswer: () => ledger.written > ledger.acknowledged || lanes?.busy === true,
      answerTime: () => 2 * (this.window.roundTrip + beat),
      ping: () => this.ping(),
      onTick(now): void {
        records.onTick(now);
        lanes?.onTick(now);
      },
      onProven: options.onProven,
      onSilent: (ms) => link.close(new LinkError("silent", `nothing heard for ${(ms / 1000).toFixed(1)}s`)),
    });
    if (coverRate > 0) {
      this.#metronome = new Metronome(clock, coverRate, (count) => {
        this.#beats = Math.min(this.#beats + count, coverRate);
        this.#run();
      });
    }
    link.handler = this;
    this.wake();
  }

  get inFlight(): number {
    return this.#ledger.written - this.#ledger.acknowledged;
  }

  /** There may be something to send. It leaves at the end of this turn, or on the next beat of cover traffic. */
  wake(): void {
    if (this.#pump !== "idle" || this.#metronome !== undefined) return;
    this.#pump = "scheduled";
    this.#options.context.clock.defer(this.#run);
  }

  ping(): void {
    if (this.#pingedAt === undefined) this.#flagsOwed |= Flag.ping;
    else this.#pingAgain = true;
    this.wake();
  }

  acknowledge(): void {
    this.#ackDue = true;
    this.wake();
  }

  /** Tells the peer that the session is over, and lets go of the link. */
  sendFinal(cause: Error): void {
    const chunk = this.#emptyChunk;
    for (let final = false; !final; ) {
      const end = this.#options.records.writeLastRecords(chunk, CHUNK_HEADER_BYTES);
      final = end === CHUNK_HEADER_BYTES;
      padChunk(chunk, end);
      if (!this.link.hasRoom) this.link.flush();
      this.#seal(chunk, 0, final);
    }
    this.link.flush();
    this.link.finish(cause);
  }

  onChunk(chunk: Buffer, final: boolean): void {
    const { lanes } = this.#options;
    const flags = chunkFlags(chunk, lanes !== undefined);
    const count = chunkAcknowledgement(chunk);
    if (flags & Flag.report) lanes?.readReport(chunk);
    else if (isFull(chunk)) this.wayBack.onBulk();
    if (count !== this.#ledger.acknowledged) this.#onAcknowledged(count);
    if (this.link.closed) return;
    if (final) {
      this.#options.onFinal();
      return;
    }
    if (this.#ledger.receive(chunk)) this.#heard = "records";
    else if (this.#heard === "bytes") this.#heard = "chunk";
    if (flags !== 0 && !this.link.closed) this.#onFlags(flags);
  }

  onRead(): void {
    const now = this.#options.context.clock.now();
    this.pulse.heard(this.#heard, now);
    if (this.#heard === "records") this.#ackTimer.owe(now);
    this.#heard = "bytes";
    this.#options.records.onRead();
  }

  onWritable(): void {
    if (this.#pump === "blocked") this.#run();
  }

  onFault(error: Error): void {
    this.#options.onFault(error);
  }

  onClose(cause: Error): void {
    this.pulse.stop();
    this.#metronome?.stop();
    this.#ackTimer.stop();
    this.#options.onClose(cause);
  }

  #onAcknowledged(count: number): void {
    if (count > this.#sent) throw new ProtocolError("an impossible acknowledgement");
    const { context, records, lanes } = this.#options;
    this.#ledger.acknowledge(count);
    if (this.window.onAcknowledged(count, context.clock.now())) this.#flagsOwed |= Flag.ackNow;
    const waiting = this.#sent < this.#ledger.written || records.hasRecords(false);
    if (waiting || this.#flagsOwed !== 0) this.wake();
    lanes?.wake();
  }

  #onFlags(flags: number): void {
    if (flags & Flag.ping) this.#flagsOwed |= Flag.pong;
    if (flags & Flag.ackNow) this.#ackDue = true;
    if (flags & (Flag.ping | Flag.ackNow)) this.wake();
    if (flags & Flag.pong && this.#pingedAt !== undefined) this.#onPong(this.#pingedAt);
  }

  #onPong(pingedAt: number): void {
    const now = this.#options.context.clock.now();
    this.#pingedAt = undefined;
    if (this.#pingAgain) this.ping();
    this.#pingAgain = false;
    this.window.roundTrip = now - pingedAt;
    this.window.onPathMeasured(now - pingedAt, now);
    this.#options.lanes?.onPong(pingedAt, now);
    this.pulse.onPong(pingedAt);
  }

  readonly #run = (): void => {
    this.#pump = "blocked";
    if (!this.link.writable) return;
    try {
      const finished = this.#metronome === undefined ? this.#sealWhatWaits() : this.#sealBeats();
      this.link.flush();
      if (finished || this.link.writable) this.#pump = "idle";
      if (!finished) this.wake();
    } catch (error) {
      this.onFault(asError(error));
    }
  };

  /** False if the link ran out of room first. */
  #sealWhatWaits(): boolean {
    const now = this.#options.context.clock.now();
    if (this.#ackDue || this.#flagsOwed !== 0) this.#options.records.boardRiders();
    while (this.link.hasRoom) {
      if (this.#sealNumbered(now)) continue;
      if (this.#ackDue || this.#flagsOwed !== 0) this.#seal(this.#emptyChunk, 0, false);
      return true;
    }
    return false;
  }

  #sealBeats(): boolean {
    const now = this.#options.context.clock.now();
    this.#options.records.boardRiders();
    for (; this.#beats > 0 && this.link.hasRoom; this.#beats--) {
      if (!this.#sealNumbered(now)) this.#seal(this.#emptyChunk, 0, false);
    }
    return this.#beats === 0;
  }

  #sealNumbered(now: number): boolean {
    const { context, terms, records, lanes } = this.#options;
    const { acknowledged } = this.#ledger;
    const size = this.window.size(context.budget.full);
    // Orphans only change hands here, so they do not count: they could never leave if they did.
    const left = MAX_WINDOW_BYTES / terms.chunkSize - (lanes?.dealer.inFlight ?? 0);
    const congested = this.#sent - acknowledged >= Math.min(size, left);
    if (congested && records.hasBulk) lanes?.onHeldBack(now);
    if (congested && this.#overdraft >= OVERDRAFT) return false;
    const chunk = this.#ledger.chunk(this.#sent + 1, congested);
    if (chunk === undefined) return false;

    this.#sent++;
    this.#overdraft = congested ? this.#overdraft + 1 : 0;
    const ackNow = this.window.onSent(this.#sent, acknowledged, size, now) || records.inHurry;
    this.#seal(chunk, ackNow ? Flag.ackNow : 0, false);
    return true;
  }

  #seal(chunk: Buffer, flags: number, final: boolean): void {
    const { context, lanes } = this.#options;
    const answers = this.#ackDue || (this.#flagsOwed & Flag.pong) !== 0;
    const reported = answers && lanes?.writeReport(chunk) === true;
    // While lanes are up, an answer is not whole without their counts. It then waits for a chunk with room.
    this.#ackDue = answers && !reported && lanes !== undefined && lanes.size > 0;
    const sending = this.#ackDue ? this.#flagsOwed & ~Flag.pong : this.#flagsOwed;
    this.#flagsOwed &= ~sending;
    this.#ackTimer.paid();
    if (sending & Flag.ping) this.#pingedAt = context.clock.now();

    stampChunk(chunk, flags | sending | (reported ? Flag.report : 0), this.#ledger.received);
    this.link.seal(chunk, final);
    if (reported) eraseReport(chunk);
  }
}
