import { COUNT_BYTES } from "../fields.js";

/** type (1) ‖ stream id (6) ‖ length of the body (2). */
export const RECORD_HEADER_BYTES = 9;
export const ID_OFFSET = 1;
export const LENGTH_OFFSET = 7;
export const AMOUNT_BYTES = 4;

/** In the optional first byte of a drain record: its sender will take no resume. */
export const NO_RESUME = 1;

export const RecordType = {
  open: 1,
  reply: 2,
  data: 3,
  end: 4,
  reset: 5,
  credit: 6,
  starved: 7,
  refund: 8,
  drain: 9,
  // The rest need the lanes feature.
  piece: 10,
  endAt: 11,
  confirm: 12,
  wantLanes: 13,
  closeLane: 14,
} as const;

/** Appends records to a chunk. */
export class RecordWriter {
  chunk: Buffer = Buffer.alloc(0);
  offset = 0;

  over(chunk: Buffer, offset: number): this {
    this.chunk = chunk;
    this.offset = offset;
    return this;
  }

  /** The largest body that still fits. Negative if not even a header does. */
  get room(): number {
    return this.chunk.length - this.offset - RECORD_HEADER_BYTES;
  }

  /** Writes a header, and returns where the caller must write the body. */
  begin(type: number, id: number, length: number): number {
    const { chunk, offset } = this;
    chunk[offset] = type;
    chunk.writeUIntBE(id, offset + ID_OFFSET, COUNT_BYTES);
    chunk.writeUInt16BE(length, offset + LENGTH_OFFSET);
    this.offset += RECORD_HEADER_BYTES + length;
    return offset + RECORD_HEADER_BYTES;
  }

  /** Copies whole records from another chunk. False if they do not fit. */
  append(source: Buffer, start: number, end: number): boolean {
    if (this.offset + end - start > this.chunk.length) return false;
    this.offset += source.copy(this.chunk, this.offset, start, end);
    return true;
  }

  /** False if the record does not fit. */
  write(type: number, id: number, body?: Uint8Array): boolean {
    if (this.room < (body?.length ?? 0)) return false;
    const start = this.begin(type, id, body?.length ?? 0);
    if (body !== undefined) this.chunk.set(body, start);
    return true;
  }
}
