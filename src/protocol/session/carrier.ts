import type { Clock, Timer } from "../clock.js";
import { asError, LinkError, ProtocolError } from "../errors.js";
import type { Link, LinkHandler } from "../link/link.js";
import type { Budget } from "../memory/budget.js";
import { chunkAcknowledgement, chunkFlags, Flag, stampChunk } from "./chunk.js";
import type { Ledger, RecordLayer } from "./ledger.js";
import { Metronome } from "./metronome.js";
import { type Heard, Pulse } from "./pulse.js";
import { SendWindow } from "./send-window.js";

/** How long an acknowledgement that nobody asked for waits for a chunk to ride on, in milliseconds. */
const ACK_DELAY = 200;
/** Chunks that credit and small messages may send beyond a full window, so as not to wait behind bulk data. */
const OVERDRAFT = 8;

export interface CarrierOptions {
  clock: Clock;
  budget: Budget;
  ledger: Ledger;
  records: RecordLayer;
  chunkSize: number;
  heartbeat: number;
  coverRate: number;
  impatient: boolean;
  onFinal(): void;
  onFault(error: Error): void;
  onClose(cause: Error): void;
}

/** Carries a session over one link: decides when chunks leave, and acts on the headers of those that arrive. */
export class Carrier implements LinkHandler {
  readonly link: Link;
  readonly #options: CarrierOptions;
  readonly #ledger: Ledger;
  readonly #window: SendWindow;
  readonly #pulse: Pulse;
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
  #ackSent: number;
  #ackTimer: Timer | undefined;
  #pingedAt: number | undefined;

  constructor(link: Link, peerReceived: number, roundTrip: number, options: CarrierOptions) {
    const { clock, ledger, chunkSize, coverRate } = options;
    this.link = link;
    this.#options = options;
    this.#ledger = ledger;
    this.#sent = peerReceived;
    this.#ackSent = ledger.received;
    this.#emptyChunk = Buffer.alloc(chunkSize);
    this.#window = new SendWindow(chunkSize, roundTrip, clock.now());
    this.#pulse = new Pulse({
      clock,
      heartbeat: coverRate > 0 ? Math.max(options.heartbeat, 1000 / coverRate) : options.heartbeat,
      impatient: options.impatient,
      awaitsAcknowledgement: () => ledger.written > ledger.acknowledged,
      ping: () => this.ping(),
      onTick: (now) => options.records.onTick(now),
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

  get roundTrip(): number {
    return this.#window.roundTrip;
  }

  get heardAt(): number {
    return this.#pulse.heardAt;
  }

  /** There may be something to send. It leaves at the end of this turn, or on the next beat of cover traffic. */
  wake(): void {
    if (this.#pump !== "idle" || this.#metronome !== undefined) return;
    this.#pump = "scheduled";
    this.#options.clock.defer(this.#run);
  }

  ping(): void {
    this.#flagsOwed |= Flag.ping;
    this.wake();
  }

  /** Tells the peer that the session is over, and lets go of the link. */
  sendFinal(cause: Error): void {
    if (!this.link.hasRoom) this.link.flush();
    this.#seal(this.#emptyChunk, 0, true);
    this.link.flush();
    this.link.finish(cause);
  }

  onChunk(chunk: Buffer, final: boolean): void {
    const flags = chunkFlags(chunk);
    const count = chunkAcknowledgement(chunk);
    if (count !== this.#ledger.acknowledged) this.#onAcknowledged(count);
    if (this.link.closed) return;
    if (final) {
      this.#options.onFinal();
      return;
    }
    if (this.#ledger.receive(chunk)) this.#heard = "records";
    else if (this.#heard === "bytes") this.#heard = "chunk";
    if (flags !== 0) this.#onFlags(flags);
  }

  onRead(): void {
    const { received } = this.#ledger;
    this.#pulse.heard(this.#heard);
    this.#heard = "bytes";
    if (received !== this.#ackSent) this.#ackTimer ??= this.#options.clock.after(ACK_DELAY, this.#onAckDelay);
    this.#options.records.onRead();
  }

  onWritable(): void {
    if (this.#pump === "blocked") this.#run();
  }

  onFault(error: Error): void {
    this.#options.onFault(error);
  }

  onClose(cause: Error): void {
    this.#pulse.stop();
    this.#metronome?.stop();
    this.#ackTimer?.cancel();
    this.#options.onClose(cause);
  }

  #onAcknowledged(count: number): void {
    if (count > this.#sent) throw new ProtocolError("an impossible acknowledgement");
    this.#ledger.acknowledge(count);
    if (this.#window.onAcknowledged(count, this.#options.clock.now())) this.#flagsOwed |= Flag.ackNow;
    const waiting = this.#sent < this.#ledger.written || this.#options.records.hasRecords(false);
    if (waiting || this.#flagsOwed !== 0) this.wake();
  }

  #onFlags(flags: number): void {
    if (flags & Flag.pong && this.#pingedAt !== undefined) {
      const now = this.#options.clock.now();
      this.#window.onRoundTrip(now - this.#pingedAt, now);
      this.#pingedAt = undefined;
    }
    if (flags & Flag.ping) this.#flagsOwed |= Flag.pong;
    if (flags & Flag.ackNow) this.#ackDue = true;
    if (flags & (Flag.ping | Flag.ackNow)) this.wake();
  }

  readonly #onAckDelay = (): void => {
    this.#ackTimer = undefined;
    if (this.#ledger.received === this.#ackSent) return;
    this.#ackDue = true;
    this.wake();
  };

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
    const now = this.#options.clock.now();
    while (this.link.hasRoom) {
      if (this.#sealNumbered(now)) continue;
      if (this.#ackDue || this.#flagsOwed !== 0) this.#seal(this.#emptyChunk, 0, false);
      return true;
    }
    return false;
  }

  #sealBeats(): boolean {
    const now = this.#options.clock.now();
    for (; this.#beats > 0 && this.link.hasRoom; this.#beats--) {
      if (!this.#sealNumbered(now)) this.#seal(this.#emptyChunk, 0, false);
    }
    return this.#beats === 0;
  }

  #sealNumbered(now: number): boolean {
    const { acknowledged } = this.#ledger;
    const size = this.#window.size(this.#options.budget.full);
    const congested = this.#sent - acknowledged >= size;
    if (congested && this.#overdraft >= OVERDRAFT) return false;
    const chunk = this.#ledger.chunk(this.#sent + 1, congested);
    if (chunk === undefined) return false;

    this.#sent++;
    this.#overdraft = congested ? this.#overdraft + 1 : 0;
    const ackNow = this.#window.onSent(this.#sent, acknowledged, size, now) || this.#options.records.inHurry;
    this.#seal(chunk, ackNow ? Flag.ackNow : 0, false);
    return true;
  }

  #seal(chunk: Buffer, flags: number, final: boolean): void {
    if (this.#flagsOwed & Flag.ping) this.#pingedAt ??= this.#options.clock.now();
    this.#ackSent = this.#ledger.received;
    stampChunk(chunk, flags | this.#flagsOwed, this.#ackSent);
    this.#flagsOwed = 0;
    this.#ackDue = false;
    this.link.seal(chunk, final);
  }
}
