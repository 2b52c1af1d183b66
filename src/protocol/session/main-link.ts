import type { PathMonitor } from "../congestion/path-monitor.js";
import { LinkError, ProtocolError } from "../errors.js";
import type { Link, LinkHandler } from "../link/link.js";
import { AckTimer } from "./ack-timer.js";
import {
  CHUNK_HEADER_BYTES,
  chunkAcknowledgement,
  chunkFlags,
  eraseReport,
  Flag,
  hasRecords,
  isFull,
  padChunk,
  stampChunk,
} from "./chunk.js";
import type { LinkOwner } from "./context.js";
import { CoverTimer } from "./cover-timer.js";
import type { LaneSet } from "./lane-set.js";
import { type Heard, Liveness } from "./liveness.js";
import { RecordWriter } from "./records.js";

/** What a main link needs from its sender. */
export interface MainLinkHost {
  readonly lanes: LaneSet;
  /** Whether a chunk on any link is unacknowledged. */
  readonly awaitsAnswer: boolean;
  wake(): void;
  /** Sends now what `wake` would send at the end of the turn. */
  send(): void;
  onAcknowledged(count: number): void;
  onPong(pingedAt: number, now: number): void;
  onTick(now: number): void;
}

/** The link that a session is attached to: the headers of its chunks, both ways, and its timers. */
export class MainLink implements LinkHandler {
  readonly link: Link;
  readonly path: PathMonitor;
  readonly liveness: Liveness;
  readonly cover: CoverTimer | undefined;
  /** The number of the last chunk sealed on this link. After a resume it trails those that were written. */
  sent: number;

  readonly #session: LinkOwner;
  readonly #host: MainLinkHost;
  readonly #ackTimer: AckTimer;
  readonly #emptyChunk: Buffer;
  /** The most that the current read has brought. */
  #heard: Heard = "bytes";

  // What we owe the peer is state, not a queue: any number of pings is answered by one pong.
  #flagsOwed = 0;
  #ackDue = false;
  /** One ping is out at a time, so that a pong is never timed against a later one. */
  #pingedAt: number | undefined;
  #pingAgain = false;

  constructor(session: LinkOwner, host: MainLinkHost, link: Link, path: PathMonitor, peerReceived: number) {
    const { context, terms, coverRate } = session;
    const { clock } = context;
    const coverInterval = coverRate > 0 ? 1000 / coverRate : 0;
    this.link = link;
    this.path = path;
    this.sent = peerReceived;
    this.#session = session;
    this.#host = host;
    this.#emptyChunk = Buffer.alloc(terms.chunkSize);
    this.#ackTimer = new AckTimer(clock, session.knowsLanes, () => this.acknowledge());
    this.liveness = new Liveness({
      clock,
      heartbeat: Math.max(context.heartbeat, coverInterval),
      impatient: terms.side === "client",
      awaitsAnswer: () => host.awaitsAnswer,
      answerTime: () => 2 * (path.window.roundTrip + coverInterval),
      ping: () => this.ping(),
      onTick: (now) => host.onTick(now),
      onProven: () => session.onProven(),
      onOverdue: (overdue) => session.onOverdue(overdue),
      roundTrip: () => path.window.roundTrip,
      onSilent: (ms) => link.close(new LinkError("silent", `nothing heard for ${(ms / 1000).toFixed(1)}s`)),
    });
    if (coverRate > 0) this.cover = new CoverTimer(clock, coverRate, () => host.send());
    link.handler = this;
  }

  /** Whether a chunk has to leave for the sake of its header, even with no records. */
  get owesHeader(): boolean {
    return this.#ackDue || this.#flagsOwed !== 0;
  }

  ping(): void {
    if (this.#pingedAt === undefined) this.owe(Flag.ping);
    else this.#pingAgain = true;
  }

  /** Sets a flag on the next chunk, and sees that one leaves. */
  owe(flag: number): void {
    this.#flagsOwed |= flag;
    this.#host.wake();
  }

  /** Sends the counts of all links at the end of this turn. */
  acknowledge(): void {
    this.#ackDue = true;
    this.#host.wake();
  }

  /** Seals a chunk, by default one with no records, under a header that has what the peer is owed. */
  seal(chunk: Buffer = this.#emptyChunk, flags = 0, final = false): void {
    const { context, knowsLanes, received } = this.#session;
    const { lanes } = this.#host;
    const answers = this.#ackDue || (this.#flagsOwed & Flag.pong) !== 0;
    const reported = answers && knowsLanes && lanes.writeReport(chunk);
    // While lanes are up, an answer is not whole without their counts. It then waits for a chunk with room.
    this.#ackDue = answers && !reported && lanes.size > 0;
    const sending = this.#ackDue ? this.#flagsOwed & ~Flag.pong : this.#flagsOwed;
    this.#flagsOwed &= ~sending;
    this.#ackTimer.paid();
    if (sending & Flag.ping) this.#pingedAt = context.clock.now();

    stampChunk(chunk, flags | sending | (reported ? Flag.report : 0), received);
    this.link.seal(chunk, final);
    if (reported) eraseReport(chunk);
  }

  /** Tells the peer that the session is over, and lets go of the link. */
  sendFinal(): void {
    const [chunk, writer] = [this.#emptyChunk, new RecordWriter()];
    for (let final = false; !final; ) {
      this.#session.records.writeLastRecords(writer.over(chunk, CHUNK_HEADER_BYTES));
      final = writer.offset === CHUNK_HEADER_BYTES;
      padChunk(chunk, writer.offset);
      if (!this.link.hasRoom) this.link.flush();
      this.seal(chunk, 0, final);
    }
    this.link.flush();
    this.link.finish(new LinkError("closed", "the session ended"));
  }

  onChunk(chunk: Buffer, final: boolean): void {
    const session = this.#session;
    const flags = chunkFlags(chunk, session.knowsLanes);
    const count = chunkAcknowledgement(chunk);
    if (flags & Flag.report) this.#host.lanes.readReport(chunk);
    else if (isFull(chunk)) this.path.ackPath.onBulk();
    if (count > this.sent) throw new ProtocolError("an impossible acknowledgement");
    this.#host.onAcknowledged(count);
    if (this.link.closed) return;
    if (final) {
      session.end("closed_by_peer");
      return;
    }
    if (hasRecords(chunk)) {
      this.#heard = "records";
      session.receive(chunk, false);
    } else if (this.#heard === "bytes") {
      this.#heard = "chunk";
    }
    if (flags !== 0 && !this.link.closed) this.#onFlags(flags);
  }

  onRead(): void {
    const now = this.#session.context.clock.now();
    this.liveness.heard(this.#heard, now);
    if (this.#heard === "records") this.#ackTimer.owe(now);
    this.#heard = "bytes";
    this.#session.records.onRead();
  }

  onWritable(): void {
    this.#host.send();
  }

  onFault(error: Error): void {
    this.#session.end(error);
  }

  onClose(cause: Error): void {
    this.liveness.stop();
    this.cover?.stop();
    this.#ackTimer.stop();
    this.#session.onLinkClosed(cause);
  }

  #onFlags(flags: number): void {
    const pingedAt = this.#pingedAt;
    if (flags & Flag.ping) this.owe(Flag.pong);
    if (flags & Flag.ackNow) this.acknowledge();
    if ((flags & Flag.pong) === 0 || pingedAt === undefined) return;
    this.#pingedAt = undefined;
    if (this.#pingAgain) this.ping();
    this.#pingAgain = false;
    this.#host.onPong(pingedAt, this.#session.context.clock.now());
    this.liveness.onPong(pingedAt);
  }
}
