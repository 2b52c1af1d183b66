import { ProtocolError } from "../errors.js";
import { COUNT_BYTES } from "../fields.js";

/** flags (1) ‖ chunks received (6) ‖ bytes of records (2). A chunk with no records has no number. */
export const CHUNK_HEADER_BYTES = 9;
const RECEIVED_OFFSET = 1;
const LENGTH_OFFSET = 7;

export const Flag = { ackNow: 1, ping: 2, pong: 4 } as const;
const KNOWN_FLAGS = Flag.ackNow | Flag.ping | Flag.pong;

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

export function chunkFlags(chunk: Buffer): number {
  const flags = chunk[0] as number;
  if ((flags & ~KNOWN_FLAGS) !== 0) throw new ProtocolError("a chunk has an unknown flag");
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
