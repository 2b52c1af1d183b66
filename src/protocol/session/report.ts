import { COUNT_BYTES, FieldReader } from "../fields.js";
import { recordsEnd } from "./chunk.js";

export const LANE_NUMBER_BYTES = 4;
const TIME_BYTES = 6;
const ENTRY_BYTES = LANE_NUMBER_BYTES + COUNT_BYTES;

/** The chunks that have been received on one lane. */
export interface LaneCount {
  number: number;
  received: number;
}

/** The sender's clock in milliseconds, and its count for each lane. It lies behind a chunk's records. */
export interface Report {
  time: number;
  counts: readonly LaneCount[];
}

/** False if the chunk has no room for it. */
export function writeReport(chunk: Buffer, { time, counts }: Report): boolean {
  let offset = recordsEnd(chunk);
  if (offset + TIME_BYTES + 1 + counts.length * ENTRY_BYTES > chunk.length) return false;
  offset = chunk.writeUIntBE(Math.floor(time), offset, TIME_BYTES);
  offset = chunk.writeUInt8(counts.length, offset);
  for (const { number, received } of counts) {
    offset = chunk.writeUIntBE(number, offset, LANE_NUMBER_BYTES);
    offset = chunk.writeUIntBE(received, offset, COUNT_BYTES);
  }
  return true;
}

export function readReport(chunk: Buffer): Report {
  const fields = new FieldReader(chunk.subarray(recordsEnd(chunk)));
  return {
    time: fields.uint(TIME_BYTES),
    counts: Array.from({ length: fields.uint(1) }, () => ({
      number: fields.uint(LANE_NUMBER_BYTES),
      received: fields.uint(COUNT_BYTES),
    })),
  };
}
