import type { Clock } from "../clock.js";
import type { Rates } from "../congestion/rate-limit.js";
import type { Limits, SessionTerms } from "../handshake/greeting.js";
import type { WireMeter } from "../link/link.js";
import type { Budget } from "../memory/budget.js";
import type { EventQueue } from "./event-queue.js";
import type { RecordWriter } from "./records.js";

export interface Meter extends WireMeter {
  payloadSent: number;
  payloadReceived: number;
}

/** What a side brings to each of its sessions. */
export interface SessionContext {
  clock: Clock;
  budget: Budget;
  meter: Meter;
  heartbeat: number;
  limits: Limits;
  rates?: Rates | undefined;
  /** Asked before each join. False when descriptors are short. */
  roomForLane?: (() => boolean) | undefined;
}

/** What bulk data gets of a chunk on the main link: nothing, what would else be padding, or an equal share. */
export type BulkShare = "none" | "padding" | "equal";

/** Where a sender gets the records for its chunks. */
export interface RecordSource {
  /** Whether control records or small messages wait. Only the main link carries those. */
  readonly hasUrgent: boolean;
  readonly hasBulk: boolean;
  /** Whether credit waits that is not worth a chunk of its own. */
  readonly hasPiggyback: boolean;
  /** Whether the peer should acknowledge without its usual delay. */
  readonly inHurry: boolean;
  /** A chunk is about to leave on the main link anyway, so such credit becomes urgent. */
  promotePiggyback(): void;
  /** Begins the main link's chunk number `number`. False if some did not fit: they lead the next chunk then. */
  writeControl(writer: RecordWriter, number: number): boolean;
  /** Fills the rest of that chunk with small messages, and with bulk data as `bulk` says. */
  writeData(writer: RecordWriter, number: number, bulk: BulkShare): void;
  /** Fills the lane chunk with this number with bulk data. */
  writePieces(writer: RecordWriter, number: number): void;
  onAcknowledged(count: number): void;
}

/** The layer above a session: what goes into chunks, and what becomes of those that arrive. */
export interface RecordLayer {
  readonly scheduler: RecordSource;
  /** Writes what must go ahead of FINAL: the confirmations that streams have arrived whole. */
  writeLastRecords(writer: RecordWriter): void;
  /** A record of a known type, whose body is `chunk[start..end]`. */
  onRecord(type: number, id: number, chunk: Buffer, start: number, end: number): void;
  /** All the chunks of one read have been handed over. */
  onRead(): void;
  /** About twice a second, while a link is attached. */
  onTick(now: number): void;
  onDetach(): void;
  onEnd(): void;
}

/** A session, as its sender and its links see it. */
export interface LinkOwner {
  readonly context: SessionContext;
  readonly terms: SessionTerms;
  readonly coverRate: number;
  readonly knowsLanes: boolean;
  readonly records: RecordLayer;
  readonly events: EventQueue;
  /** The numbered chunks that have arrived on main links. */
  readonly received: number;
  /** Passes on the records of a chunk that has some. */
  receive(chunk: Buffer, onLane: boolean): void;
  onProven(): void;
  onOverdue(overdue: boolean): void;
  onLinkClosed(cause: Error): void;
  end(ending: "closed_by_peer" | Error): void;
}
