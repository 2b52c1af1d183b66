import type { Timer } from "../clock.js";
import { PathMonitor } from "../congestion/path-monitor.js";
import { MAX_WINDOW_BYTES, type SendWindow } from "../congestion/send-window.js";
import { asError, LinkError } from "../errors.js";
import type { Link } from "../link/link.js";
import { Flag } from "./chunk.js";
import type { BulkShare, LinkOwner } from "./context.js";
import type { Lane } from "./lane.js";
import { LaneSet, type LaneSetHost } from "./lane-set.js";
import { MainLink, type MainLinkHost } from "./main-link.js";
import { type LaneChunk, RetransmitBuffer } from "./retransmit-buffer.js";

/** Chunks that credit and small messages may send beyond a full window, so as not to wait behind bulk data. */
const OVERDRAFT = 8;
/** What one lane takes before the emptiest is chosen again. Longer runs leave the receiver fewer gaps. */
const RUN_BYTES = 8192;

/** Owns a session's main link and its lanes, and decides which chunk leaves on which, and when. */
export class Sender implements MainLinkHost, LaneSetHost {
  readonly buffer: RetransmitBuffer;
  readonly lanes: LaneSet;
  main: MainLink | undefined;

  readonly #session: LinkOwner;
  #scheduled = false;
  #overdraft = 0;
  #pingTimer: Timer | undefined;

  constructor(session: LinkOwner) {
    this.#session = session;
    this.buffer = new RetransmitBuffer(session.context.budget, session.terms.chunkSize);
    this.lanes = new LaneSet(session, this);
  }

  get awaitsAnswer(): boolean {
    return this.buffer.onMain + this.buffer.onLanes > 0;
  }

  /** No lane chunk with a lower number may yet be delivered. Infinity if there is none. */
  get oldestLaneChunk(): number {
    const requeued = this.buffer.requeued.at(-1)?.number ?? Number.POSITIVE_INFINITY;
    return Math.min(requeued, ...this.lanes.open.map((lane) => lane.oldest));
  }

  /** A new link may take another path, so all is measured afresh. */
  attach(link: Link, peerReceived: number, roundTrip: number): void {
    const { context, terms } = this.#session;
    const path = new PathMonitor(terms.chunkSize, this.lanes.most, roundTrip, context.clock.now());
    this.main = new MainLink(this.#session, this, link, path, peerReceived);
    this.#overdraft = 0;
    this.wake();
  }

  detach(): void {
    this.main = undefined;
    this.lanes.detach();
  }

  /** There may be something to send. It leaves at the end of this turn, or when cover traffic is next due. */
  wake(): void {
    if (this.#scheduled || this.main === undefined || this.main.cover !== undefined) return;
    this.#scheduled = true;
    this.#session.context.clock.defer(this.send);
  }

  readonly send = (): void => {
    const { main } = this;
    if (main === undefined) {
      this.#scheduled = false;
      return;
    }
    try {
      const now = this.#session.context.clock.now();
      this.lanes.sealOwedReport();
      this.#scheduled = false;
      // A lane that is warming up gets the earliest bytes, so that no transfer's end waits for it.
      const lanesFirst = main.path.bulkOnMain > 0;
      if (lanesFirst) this.#sendOnLanes(main.path, now);
      if (main.link.writable) this.#sendOnMain(main, now);
      if (!lanesFirst) this.#sendOnLanes(main.path, now);
      if (this.main === main) this.lanes.want(main.path.planner.wanted);
      this.#session.events.run();
    } catch (error) {
      this.#session.end(asError(error));
    }
  };

  onAcknowledged(count: number): void {
    const { main, buffer } = this;
    if (count === buffer.acknowledged || main === undefined) return;
    const { records, context, events } = this.#session;
    buffer.acknowledge(count);
    if (main.path.window.onAcknowledged(count, context.clock.now())) main.owe(Flag.ackNow);
    records.scheduler.onAcknowledged(count);
    if (main.sent < buffer.written || this.#hasUrgent || this.#hasBulk) this.wake();
    events.run();
  }

  onLaneAcknowledged(chunks: LaneChunk[], now: number): void {
    this.buffer.acknowledgeOnLane(chunks);
    if (this.main?.path.onLaneAcknowledged(chunks.length, now)) this.main.ping();
    this.wake();
  }

  onLaneClosed(unacknowledged: LaneChunk[]): void {
    this.buffer.requeue(unacknowledged);
    this.main?.path.onLaneClosed(this.lanes.size);
    if (this.lanes.size === 0) {
      this.#pingTimer?.cancel();
      this.#pingTimer = undefined;
    }
    this.wake();
  }

  /** A pong brings every lane's count. So a lane that is far behind it has stalled, and the way back has not. */
  onPong(pingedAt: number, now: number): void {
    if (this.main === undefined) return;
    const { path } = this.main;
    path.onPong(now - pingedAt, this.lanes.size, now);
    this.lanes.want(path.planner.wanted);
    for (const { link, inFlight, waitingSince } of this.lanes.open) {
      const stalled = inFlight.length > 0 && pingedAt - waitingSince > path.stallTimeout;
      if (stalled) link.close(new LinkError("silent", "the lane stalled"));
    }
  }

  onTick(now: number): void {
    this.#session.records.onTick(now);
    this.main?.path.planner.onTick(now);
    this.lanes.want(this.main?.path.planner.wanted ?? 0);
    this.lanes.onTick(now);
  }

  get #hasUrgent(): boolean {
    return this.#session.records.scheduler.hasUrgent || this.lanes.hasRecords;
  }

  get #hasBulk(): boolean {
    return this.buffer.requeued.length > 0 || this.#session.records.scheduler.hasBulk;
  }

  /**
   * Whether the links together have all that a session may have unacknowledged. Requeued chunks do not count, since
   * sending them again takes no more memory, and they could never leave if they did.
   */
  get #atCap(): boolean {
    return (this.buffer.onMain + this.buffer.onLanes) * this.#session.terms.chunkSize >= MAX_WINDOW_BYTES;
  }

  #sendOnMain(main: MainLink, now: number): void {
    const { link, cover } = main;
    if (cover ? cover.due > 0 : main.owesHeader) this.#session.records.scheduler.promotePiggyback();
    if (cover) {
      for (; cover.due > 0 && link.hasRoom; cover.due--) if (!this.#sealNumbered(main, now)) main.seal();
    } else {
      while (link.hasRoom && this.#sealNumbered(main, now));
      if (!link.hasRoom) this.wake();
      else if (main.owesHeader) main.seal();
    }
    link.flush();
  }

  /** Seals the main link's next chunk of records. False if there is none, or the window is full. */
  #sealNumbered(main: MainLink, now: number): boolean {
    const { buffer } = this;
    const { context, records } = this.#session;
    const { window } = main.path;
    const size = window.size(context.budget.room, now);
    const kept = buffer.kept(main.sent + 1);
    const inFlight = main.sent - buffer.acknowledged;
    const congested = inFlight >= size || (kept === undefined && this.#atCap);
    // In startup, data waits for credit or in the kernel as often as for the window.
    const starting = window.phase === "startup" && inFlight * 2 > size;
    if (starting || (congested && records.scheduler.hasBulk)) main.path.onHeldBack(now);
    if (congested && this.#overdraft >= OVERDRAFT) return false;
    const bulk = congested ? "none" : inFlight < main.path.bulkOnMain ? "equal" : "padding";
    const chunk = kept ?? this.#writeForMain(bulk);
    if (chunk === undefined) return false;

    this.#overdraft = congested ? this.#overdraft + 1 : 0;
    const ackNow = window.onSent(++main.sent, buffer.acknowledged, size, now) || records.scheduler.inHurry;
    main.seal(chunk, ackNow ? Flag.ackNow : 0);
    return true;
  }

  #writeForMain(bulk: BulkShare): Buffer | undefined {
    if (!this.#hasUrgent && !(bulk === "equal" && this.#hasBulk)) return undefined;
    const { buffer } = this;
    const { scheduler } = this.#session.records;
    return buffer.addForMain((writer, number) => {
      if (!scheduler.writeControl(writer, number)) return;
      this.lanes.writeRecords(writer);
      if (bulk === "equal") buffer.writeRequeued(writer);
      scheduler.writeData(writer, number, buffer.requeued.length === 0 ? bulk : "none");
    });
  }

  #sendOnLanes(path: PathMonitor, now: number): void {
    const { open } = this.lanes;
    if (path.laneWindow === undefined || open.length === 0) return;
    const before = this.buffer.onLanes;
    this.#sealOnLanes(path, path.laneWindow, now);
    if (this.buffer.onLanes > before) path.planner.onUsed(now);
    if (this.#hasBulk) path.onHeldBack(now);
    if (open.some(({ link }) => !link.hasRoom)) this.wake();
    this.#pingWhileLanesAreBusy(path);
    for (const { link } of open) link.flushCompactly();
  }

  /** Seals chunks until no lane has room. Each lane has an equal share of the window, so a slow one gets little. */
  #sealOnLanes(path: PathMonitor, window: SendWindow, now: number): void {
    const { buffer } = this;
    const { context, terms } = this.#session;
    const delivered = path.deliveredOnLanes;
    // A transfer's first bytes earn it its credit. They must not wait for a new lane to grow.
    const limit = buffer.onMain * 4 < path.bulkOnMain ? Math.ceil(path.bulkOnLanes / 4) : path.bulkOnLanes;
    const size = Math.min(window.size(context.budget.room, now), limit);
    const open = this.lanes.open.slice(0, Math.ceil((size * terms.chunkSize) / RUN_BYTES));
    const share = Math.ceil(size / open.length);
    // What a lane holds beyond its share is stuck in its own buffer, and must not keep new lanes idle.
    const stuck = open.reduce((sum, { inFlight }) => sum + Math.max(0, inFlight.length - share), 0);
    const hasRoom = ({ link, inFlight }: Lane): boolean =>
      link.writable && link.hasRoom && inFlight.length < share && buffer.onLanes - stuck < size;

    for (let lane = emptiest(open, hasRoom); lane; lane = emptiest(open, hasRoom)) {
      for (let run = 0; run < RUN_BYTES && hasRoom(lane); run += terms.chunkSize) {
        const next = buffer.requeued.pop() ?? this.#writeForLane();
        if (next === undefined) return;
        const asked = window.onSent(delivered + ++buffer.onLanes, delivered, size, now);
        // The window's own requests may all be on lanes that have just lost a packet.
        const lastChance = lane.inFlight.length + 1 === share && !lane.expectsAnswer;
        lane.send(next, asked || lastChance, now);
      }
    }
  }

  #writeForLane(): LaneChunk | undefined {
    const { scheduler } = this.#session.records;
    if (this.#atCap || !scheduler.hasBulk) return undefined;
    return this.buffer.addForLane((writer, number) => scheduler.writePieces(writer, number));
  }

  #pingWhileLanesAreBusy(path: PathMonitor): void {
    if (this.#pingTimer !== undefined || this.buffer.onLanes === 0) return;
    this.#pingTimer = this.#session.context.clock.after(path.pingInterval, () => {
      this.#pingTimer = undefined;
      if (this.buffer.onLanes > 0) this.main?.ping();
      this.#pingWhileLanesAreBusy(path);
    });
  }
}

function emptiest(lanes: readonly Lane[], eligible: (lane: Lane) => boolean): Lane | undefined {
  let best: Lane | undefined;
  for (const lane of lanes) {
    if (eligible(lane) && (best === undefined || lane.inFlight.length < best.inFlight.length)) best = lane;
  }
  return best;
}
