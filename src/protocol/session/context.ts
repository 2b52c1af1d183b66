import type { Clock } from "../clock.js";
import type { Limits } from "../handshake/greeting.js";
import type { WireMeter } from "../link/link.js";
import type { Budget } from "../memory/budget.js";
import type { Rates } from "../streams/rate-limit.js";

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

/** What a session's first link settled. */
export interface SessionTerms {
  side: "client" | "server";
  id: Buffer;
  resumeSecret: Buffer;
  chunkSize: number;
  /** The feature bits that both hellos had. */
  features: number;
  peerLimits: Limits;
}

/** The layer above a session: what goes into chunks, and what becomes of those that arrive. */
export interface RecordLayer {
  /** Whether there are records for the main link. When `congested`, bulk data does not count. */
  hasRecords(congested: boolean): boolean;
  /** Writes records into the main link's chunk number `number` from `start` on, and returns where they end. */
  writeRecords(chunk: Buffer, start: number, number: number, congested: boolean): number;
  /** Whether bulk data waits. */
  readonly hasBulk: boolean;
  /** Like `writeRecords`, for the parcel with this number. */
  writePieces(chunk: Buffer, start: number, number: number): number;
  /** Like `writeRecords`, for what must go ahead of FINAL: the word that streams have arrived whole. */
  writeLastRecords(chunk: Buffer, start: number): number;
  /** Whether credit waits for a chunk to ride on. */
  readonly hasRiders: boolean;
  /** A chunk is about to leave on the main link, so such credit counts as records now. */
  boardRiders(): void;
  readRecords(chunk: Buffer, start: number, end: number, onLane: boolean): void;
  /** All the chunks of one read have been handed over. */
  onRead(): void;
  onAcknowledged(count: number): void;
  /** About twice a second, while a link is attached. */
  onTick(now: number): void;
  /** Whether the peer should acknowledge without its usual delay. */
  readonly inHurry: boolean;
  onDetach(): void;
  onEnd(): void;
}
