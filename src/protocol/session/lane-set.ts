import type { PathMonitor } from "../congestion/path-monitor.js";
import { LinkError } from "../errors.js";
import { FieldReader, uint } from "../fields.js";
import type { Link } from "../link/link.js";
import { AckTimer } from "./ack-timer.js";
import { eraseReport, Flag } from "./chunk.js";
import type { LinkOwner } from "./context.js";
import { Lane, type LaneHost } from "./lane.js";
import { LaneNumbers } from "./lane-numbers.js";
import { RecordType, type RecordWriter } from "./records.js";
import { LANE_NUMBER_BYTES, readReport, writeReport } from "./report.js";
import type { LaneChunk } from "./retransmit-buffer.js";

/** Lanes on which nothing has passed for this long are closed, whatever the peer wants. */
const MAX_IDLE = 60_000;

/** What a lane set needs from its sender. */
export interface LaneSetHost {
  readonly main: { readonly path: PathMonitor; acknowledge(): void } | undefined;
  wake(): void;
  onLaneAcknowledged(chunks: LaneChunk[], now: number): void;
  onLaneClosed(unacknowledged: LaneChunk[]): void;
}

/** Which lanes a session has, and what the two sides tell each other of them. They close with the main link. */
export class LaneSet implements LaneHost {
  /** The lower of the two sides' limits. */
  readonly most: number;
  open: readonly Lane[] = [];
  /** For the client, which dials: the number wanted has changed, or a lane has closed. */
  onChange: (() => void) | undefined;

  readonly #session: LinkOwner;
  readonly #host: LaneSetHost;
  readonly #numbers = new LaneNumbers();
  /** The lanes whose closing the peer has yet to hear of. Joins are refused while `most` of them wait. */
  readonly #closed: number[] = [];
  readonly #ackTimer: AckTimer;
  readonly #startedAt: number;
  #emptyChunk: Buffer | undefined;
  #usedAt = 0;
  #ownWish = 0;
  #peerWish = 0;
  /** The wish that a server last sent. A client dials for itself, and sends none. */
  #wishSent = 0;
  #reportOwedOn: Lane | undefined;

  constructor(session: LinkOwner, host: LaneSetHost) {
    const { context, terms, knowsLanes, coverRate } = session;
    this.most = knowsLanes && coverRate === 0 ? Math.min(context.limits.lanes, terms.peerLimits.lanes) : 0;
    this.#session = session;
    this.#host = host;
    this.#startedAt = context.clock.now();
    this.#ackTimer = new AckTimer(context.clock, true, () => host.main?.acknowledge());
  }

  get size(): number {
    return this.open.length;
  }

  /** How many lanes either side has a use for. */
  get wanted(): number {
    return Math.min(Math.max(this.#ownWish, this.#peerWish), this.most);
  }

  get hasRoom(): boolean {
    const { budget, roomForLane } = this.#session.context;
    const within = this.#host.main !== undefined && this.size < this.most && this.#closed.length < this.most;
    return within && !budget.full && roomForLane?.() !== false;
  }

  /** Whether a join under this number may go ahead. Either way, the number is spent. */
  claim(number: number): boolean {
    return this.#numbers.claim(number) && this.hasRoom;
  }

  add(number: number, link: Link): void {
    const { clock, meter } = this.#session.context;
    link.chargeTo(meter);
    if (this.size === 0) this.#usedAt = clock.now();
    this.#host.main?.path.onLaneOpened(clock.now());
    this.open = [...this.open, new Lane(this.#session, this, number, link)];
    this.#host.wake();
  }

  /** Tells the peer that a lane has closed, or that a join which it may have accepted was given up. */
  disown(number: number): void {
    if (this.#host.main === undefined) return;
    this.#closed.push(number);
    this.#host.wake();
  }

  /** This side has a use for so many lanes. */
  want(count: number): void {
    if (count === this.#ownWish) return;
    this.#ownWish = count;
    this.#review();
  }

  detach(): void {
    this.#ownWish = this.#closed.length = 0;
    this.#closeAll("the main link is gone");
  }

  onTick(now: number): void {
    if (now - this.#usedAt > MAX_IDLE) this.#closeAll("the lanes are idle");
    this.#review();
  }

  // What passes on the main link.

  get hasRecords(): boolean {
    return this.#owesWish || this.#closed.length > 0;
  }

  writeRecords(writer: RecordWriter): void {
    if (!this.hasRecords) return;
    const wish = this.#ownWish;
    if (this.#owesWish && writer.write(RecordType.wantLanes, 0, uint(1, wish))) this.#wishSent = wish;
    for (let [number] = this.#closed; number !== undefined; [number] = this.#closed) {
      if (!writer.write(RecordType.closeLane, 0, uint(LANE_NUMBER_BYTES, number))) break;
      this.#closed.shift();
    }
    this.#session.events.push(() => this.onChange?.());
  }

  onRecord(type: number, body: Buffer): void {
    const fields = new FieldReader(body);
    if (type === RecordType.wantLanes) {
      this.#peerWish = fields.uint(1);
      this.#review();
      return;
    }
    const number = fields.uint(LANE_NUMBER_BYTES);
    const lane = this.#find(number);
    this.#numbers.claim(number); // Its join may still be on the way.
    if (lane === undefined) return;
    this.#remove(lane);
    lane.link.close(new LinkError("closed", "the peer closed the lane"));
  }

  // Reports, which any link may carry.

  writeReport(chunk: Buffer): boolean {
    const time = this.#session.context.clock.now() - this.#startedAt;
    if (!writeReport(chunk, { time, counts: this.open })) return false;
    this.#reportOwedOn = undefined;
    this.#ackTimer.paid();
    return true;
  }

  readReport(chunk: Buffer): void {
    const { time, counts } = readReport(chunk);
    this.#host.main?.path.ackPath.onReport(time, this.#session.context.clock.now());
    for (const { number, received } of counts) {
      const lane = this.#find(number);
      if (lane !== undefined) this.onCount(lane, received);
    }
  }

  /** A report goes back by the lane that asked, so that one lost packet does not hold up all those behind it. */
  sealOwedReport(): void {
    const lane = this.#reportOwedOn;
    if (lane === undefined) return;
    if (!lane.link.writable || lane.inFlight.length > 0 || this.#session.records.scheduler.hasPiggyback) {
      this.#reportOwedOn = undefined;
      this.#host.main?.acknowledge();
      return;
    }
    this.#emptyChunk ??= Buffer.alloc(this.#session.terms.chunkSize);
    this.writeReport(this.#emptyChunk);
    lane.seal(this.#emptyChunk, Flag.report);
    eraseReport(this.#emptyChunk);
  }

  // What passes on lanes.

  onPieces(chunk: Buffer): void {
    this.#host.main?.path.ackPath.onBulk();
    this.#usedAt = this.#session.context.clock.now();
    this.#ackTimer.owe(this.#usedAt);
    this.#session.receive(chunk, true);
  }

  onCount(lane: Lane, count: number): void {
    const chunks = lane.acknowledge(count);
    if (chunks.length === 0) return;
    lane.waitingSince = this.#usedAt = this.#session.context.clock.now();
    this.#host.onLaneAcknowledged(chunks, this.#usedAt);
  }

  onReportWanted(lane: Lane): void {
    this.#reportOwedOn = lane;
    this.#host.wake();
  }

  onWritable(): void {
    this.#host.wake();
  }

  onClose(lane: Lane): void {
    if (!this.open.includes(lane)) return;
    this.disown(lane.number);
    this.#remove(lane);
  }

  get #owesWish(): boolean {
    return this.#session.terms.side === "server" && this.#ownWish !== this.#wishSent;
  }

  /** The server says what it wants, and the client acts on the wishes of both. */
  #review(): void {
    if (this.#session.terms.side === "server") {
      if (this.hasRecords) this.#host.wake();
    } else if (this.wanted === 0) this.#closeAll("the lane is not needed");
    else if (this.size < this.wanted) this.onChange?.();
  }

  #find(number: number): Lane | undefined {
    return this.open.find((lane) => lane.number === number);
  }

  #closeAll(why: string): void {
    for (const { link } of this.open) link.close(new LinkError("closed", why));
  }

  #remove(lane: Lane): void {
    this.open = this.open.filter((other) => other !== lane);
    if (this.size === 0) {
      this.#ackTimer.stop();
      this.#reportOwedOn = undefined;
    }
    this.#host.onLaneClosed(lane.inFlight.splice(0));
    this.onChange?.();
  }
}
