import { asError, LinkError } from "../errors.js";
import { FieldReader } from "../fields.js";
import type { Link } from "../link/link.js";
import { AckTimer } from "../session/ack-timer.js";
import { eraseReport, Flag } from "../session/chunk.js";
import type { RecordLayer, SessionContext, SessionTerms } from "../session/context.js";
import { RecordType, type RecordWriter } from "../streams/records.js";
import { Dealer } from "./dealer.js";
import { Lane, type LaneHost } from "./lane.js";
import { Notices } from "./notices.js";
import { LaneNumbers } from "./numbers.js";
import { type Measure, Planner } from "./planner.js";
import { LANE_NUMBER_BYTES, readReport, writeReport } from "./report.js";
import { type MainLink, Watch } from "./watch.js";

/** Lanes on which nothing has passed for this long are closed, whatever the peer wants. */
const MAX_IDLE = 60_000;

export interface LaneSetOptions {
  context: SessionContext;
  terms: SessionTerms;
  records: RecordLayer;
  /** The lower of the two sides' limits. */
  most: number;
  onFault(error: Error): void;
}

/** A session's lanes. They live and die with its main link, and whatever they lose goes again on another link. */
export class LaneSet implements LaneHost {
  readonly dealer: Dealer;
  /** For the client, which dials: the number wanted has changed, or a lane has closed. */
  onChange: (() => void) | undefined;

  readonly #options: LaneSetOptions;
  readonly #numbers = new LaneNumbers();
  readonly #notices = new Notices();
  readonly #ackTimer: AckTimer;
  readonly #startedAt: number;
  #main: MainLink | undefined;
  #lanes: Lane[] = [];
  /** There is one while there are lanes. */
  #watch: Watch | undefined;
  #planner: Planner;
  #emptyChunk: Buffer | undefined;
  #pump: "idle" | "scheduled" = "idle";
  #usedAt = 0;
  #peerWants = 0;
  #reportOwedOn: Lane | undefined;

  constructor(options: LaneSetOptions) {
    const { context, terms, records, most } = options;
    this.#options = options;
    this.#startedAt = context.clock.now();
    this.#planner = new Planner(most);
    this.#ackTimer = new AckTimer(context.clock, true, () => this.#main?.acknowledge());
    this.dealer = new Dealer(records, context.budget, terms.chunkSize);
  }

  get size(): number {
    return this.#lanes.length;
  }

  /** How many lanes either side has a use for. */
  get wanted(): number {
    return Math.min(Math.max(this.#planner.wanted, this.#peerWants), this.#options.most);
  }

  /** Whether data is on its way, and so pings on the main link are too. */
  get busy(): boolean {
    return this.dealer.inFlight > 0;
  }

  get oldestParcel(): number {
    return this.dealer.oldest(this.#lanes);
  }

  get hasRoom(): boolean {
    const { most, context } = this.#options;
    const within = this.#main !== undefined && this.size < most && this.#notices.closed.length < most;
    return within && !context.budget.full && context.roomForLane?.() !== false;
  }

  /** Whether a join under this number may go ahead. Either way, the number is spent. */
  claim(number: number): boolean {
    return this.#numbers.claim(number) && this.hasRoom;
  }

  add(number: number, link: Link): void {
    const { context, terms } = this.#options;
    const { clock, meter } = context;
    link.chargeTo(meter);
    if (this.size === 0) this.#usedAt = clock.now();
    this.#watch ??= this.#main && new Watch(clock, this.#main, terms.chunkSize);
    this.#lanes = [...this.#lanes, new Lane(number, link, this)];
    this.wake();
  }

  /** Tells the peer that a lane has closed, or that a join which it may have accepted was given up. */
  disown(number: number): void {
    if (this.#main === undefined) return;
    this.#notices.closed.push(number);
    this.#main.wake();
  }

  attach(main: MainLink): void {
    this.#main = main;
  }

  /** The next link may take another path, so what was learned of this one is dropped too. */
  detach(): void {
    this.#main = undefined;
    this.#planner = new Planner(this.#options.most);
    this.#notices.wish = this.#notices.closed.length = 0;
    this.#closeAll("the main link is gone");
  }

  clear(): void {
    this.detach();
    this.dealer.dropOrphans();
  }

  wake(): void {
    if (this.#pump !== "idle" || this.#lanes.length === 0) return;
    this.#pump = "scheduled";
    this.#options.context.clock.defer(this.#run);
  }

  // What passes on the main link.

  hasRecords(congested: boolean): boolean {
    return this.#notices.waiting || this.#orphansNeedMainLink(congested);
  }

  /** False if no other data should go ahead of what is left. */
  writeRecords(writer: RecordWriter, congested: boolean): boolean {
    if (this.#notices.waiting) {
      this.#notices.write(writer);
      this.onChange?.();
    }
    if (this.#orphansNeedMainLink(congested)) this.dealer.writeOrphan(writer);
    return this.dealer.orphans === 0;
  }

  onRecord(type: number, body: Buffer): void {
    const fields = new FieldReader(body);
    if (type === RecordType.wantLanes) {
      this.#peerWants = fields.uint(1);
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

  writeReport(chunk: Buffer): boolean {
    const time = this.#options.context.clock.now() - this.#startedAt;
    if (!writeReport(chunk, { time, counts: this.#lanes })) return false;
    this.#reportOwedOn = undefined;
    this.#ackTimer.paid();
    return true;
  }

  readReport(chunk: Buffer): void {
    const { time, counts } = readReport(chunk);
    this.#main?.wayBack.onReport(time, this.#options.context.clock.now());
    for (const { number, received } of counts) {
      const lane = this.#find(number);
      if (lane !== undefined) this.onCount(lane, received);
    }
  }

  /** Bulk data has found its window full. */
  onHeldBack(now: number): void {
    const window = (this.#watch ?? this.#main)?.window;
    if (window !== undefined) this.#plan(() => this.#planner.onHeldBack(now, window));
  }

  onPong(pingedAt: number, now: number): void {
    const [watch, main] = [this.#watch, this.#main];
    if (watch === undefined || main === undefined) return;
    const { window } = watch;
    const queue = watch.onPong(pingedAt, now);
    const measure: Measure = {
      now,
      queue,
      base: window.base,
      lowest: main.window.lowest,
      backQueue: main.wayBack.usualQueue,
      delivered: this.dealer.delivered * this.#options.terms.chunkSize,
      lanes: this.size,
    };
    if (window.probing) this.#planner.onProbe();
    else this.#plan(() => this.#planner.onMeasure(measure));
    window.headroom = this.#planner.headroom;
    for (const { link } of watch.stalled(this.#lanes, pingedAt, queue)) {
      link.close(new LinkError("silent", "the lane stalled"));
    }
  }

  onTick(now: number): void {
    this.#planner.onTick(now);
    if (now - this.#usedAt > MAX_IDLE) this.#closeAll("the lanes are idle");
    this.#review();
  }

  // What passes on lanes.

  onPieces(chunk: Buffer, start: number, end: number): void {
    this.#main?.wayBack.onBulk();
    this.#usedAt = this.#options.context.clock.now();
    this.#ackTimer.owe(this.#usedAt);
    this.#options.records.readRecords(chunk, start, end, true);
  }

  onCount(lane: Lane, count: number): void {
    const parcels = lane.acknowledge(count);
    if (parcels.length === 0) return;
    const now = this.#options.context.clock.now();
    lane.waitingSince = this.#usedAt = now;
    this.dealer.onAcknowledged(parcels);
    if (this.#watch?.window.onAcknowledged(this.dealer.delivered, now)) this.#main?.ping();
    this.wake();
  }

  onReportWanted(lane: Lane): void {
    this.#reportOwedOn = lane;
    this.wake();
  }

  onRead(): void {
    this.#options.records.onRead();
  }

  onFault(error: Error): void {
    this.#options.onFault(error);
  }

  onClose(lane: Lane): void {
    if (!this.#lanes.includes(lane)) return;
    this.disown(lane.number);
    this.#remove(lane);
  }

  readonly #run = (): void => {
    const [lanes, watch, main] = [this.#lanes, this.#watch, this.#main];
    this.#pump = "idle";
    if (watch === undefined || main === undefined) return;
    try {
      const now = this.#options.context.clock.now();
      const before = this.dealer.inFlight;
      this.#report(main);
      this.dealer.deal(lanes, watch.window, main.inFlight, now);
      if (this.dealer.inFlight > before) this.#planner.onUsed(now);
      if (this.dealer.hasWork) this.onHeldBack(now);
      if (lanes.some(({ link }) => !link.hasRoom)) this.wake();
      watch.pingWhile(() => this.busy);
      for (const { link } of lanes) link.flushCompactly();
    } catch (error) {
      this.onFault(asError(error));
    }
  };

  /** A report goes back by the lane that asked, so that one lost packet does not hold up all those behind it. */
  #report(main: MainLink): void {
    const lane = this.#reportOwedOn;
    if (lane === undefined) return;
    if (!lane.link.writable || lane.parcels.length > 0 || this.#options.records.hasRiders) {
      main.acknowledge();
      return;
    }
    this.#emptyChunk ??= Buffer.alloc(this.#options.terms.chunkSize);
    this.writeReport(this.#emptyChunk);
    lane.seal(this.#emptyChunk, Flag.report);
    eraseReport(this.#emptyChunk);
  }

  #orphansNeedMainLink(congested: boolean): boolean {
    return this.dealer.orphans > 0 && this.#lanes.length === 0 && !congested;
  }

  #plan(step: () => void): void {
    const before = this.#planner.wanted;
    step();
    if (this.#planner.wanted !== before) this.#review();
  }

  /** The server says what it wants, and the client acts on the wishes of both. */
  #review(): void {
    if (this.#options.terms.side === "server") {
      this.#notices.wish = this.#planner.wanted;
      if (this.#notices.waiting) this.#main?.wake();
      return;
    }
    if (this.wanted === 0) this.#closeAll("the lane is not needed");
    else if (this.size < this.wanted) this.onChange?.();
  }

  #find(number: number): Lane | undefined {
    return this.#lanes.find((lane) => lane.number === number);
  }

  #closeAll(why: string): void {
    for (const { link } of this.#lanes) link.close(new LinkError("closed", why));
  }

  #remove(lane: Lane): void {
    this.#lanes = this.#lanes.filter((other) => other !== lane);
    this.dealer.recall(lane);
    this.#watch?.window.forgetMarker();
    if (this.#lanes.length === 0) {
      this.#ackTimer.stop();
      this.#watch?.stop();
      this.#watch = this.#reportOwedOn = undefined;
    }
    this.#main?.wake();
    this.wake();
    this.onChange?.();
  }
}
