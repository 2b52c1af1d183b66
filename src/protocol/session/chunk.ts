import { ProtocolError } from "../errors.js";
import { COUNT_BYTES } from "../fields.js";
import { Pool } from "../memory/pool.js";

/** flags (1) ‖ chunks received (6) ‖ bytes of records (2). A chunk with no records has no number. */
export const CHUNK_HEADER_BYTES = 9;
const RECEIVED_OFFSET = 1;
const LENGTH_OFFSET = 7;

export const Flag = { ackNow: 1, ping: 2, pong: 4, report: 8 } as const;
const BASIC_FLAGS = Flag.ackNow | Flag.ping | Flag.pong;

/** One for each of the eight chunk sizes. */
const pools = new Map<number, Pool>();

export function chunkPool(size: number): Pool {
  const pool = pools.get(size) ?? new Pool(size);
  pools.set(size, pool);
  return pool;
}

/** Writes the part of the header that is fresh at each sealing. */
export function stampChunk(chunk: Buffer, flags: number, received: number): void {
  chunk[0] = flags;
  chunk.writeUIntBE(received, RECEIVED_OFFSET, COUNT_BYTES);
}

/** Notes where the records end, and zeroes the rest: the buffer may have held other plaintext. */
export function padChunk(chunk: Buffer, end: number): void {
  chunk.writeUInt16BE(end - CHUNK_HEADER_BYTES, LENGTH_OFFSET);
  if (end < chunk.length) chunk.fill(0, end);
}

/** A report is written into the padding for one sealing only. */
export function eraseReport(chunk: Buffer): void {
  chunk.fill(0, recordsEnd(chunk));
}

export function hasRecords(chunk: Buffer): boolean {
  return recordsEnd(chunk) > CHUNK_HEADER_BYTES;
}

/** Whether records take up most of the chunk, as they do when it carries bulk data. */
export function isFull(chunk: Buffer): boolean {
  return recordsEnd(chunk) * 2 > chunk.length;
}

export function chunkFlags(chunk: Buffer, knowsLanes: boolean): number {
  const flags = chunk[0] as number;
  const known = knowsLanes ? BASIC_FLAGS | Flag.report : BASIC_FLAGS;
  if ((flags & ~known) !== 0) throw new ProtocolError("a chunk has an unknown flag");
  return flags;
}

export function chunkAcknowledgement(chunk: Buffer): number {
  return chunk.readUIntBE(RECEIVED_OFFSET, COUNT_BYTES);
}

export function recordsEnd(chunk: Buffer): number {
  const end = CHUNK_HEADER_BYTES + chunk.readUInt16BE(LENGTH_OFFSET);
  if (end > chunk.length) throw new ProtocolError("the records overrun their chunk");
  return end;
}
