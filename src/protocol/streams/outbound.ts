import { ProtocolError } from "../errors.js";
import { COUNT_BYTES, uint } from "../fields.js";
import type { Budget } from "../memory/budget.js";
import { ByteQueue } from "../memory/byte-queue.js";
import { RecordType, type RecordWriter } from "../session/records.js";

/** A writer is paused when this much waits, or when as much waits as it has credit for. */
const HIGH_WATER_BYTES = 256 * 1024;
const MAX_HELD_CREDIT = 2 ** 32 - 1;

/**
 * ```
 * open ─▶ ending ─▶ unacknowledged ─▶ delivered     the end is in order behind the data
 *   │       │  └──▶ unconfirmed ────▶ delivered     the end may overtake pieces, so the peer confirms it
 *   └───────┴─────▶ cut                             the stream was reset, and no end will come
 * ```
 */
export type OutboundState = "open" | "ending" | "unacknowledged" | "unconfirmed" | "delivered" | "cut";

/** The sending half of a stream: bytes that wait for credit and for their turn, and then its end. */
export class Outbound {
  /** The bytes that have been written into chunks, which is the offset of the next. */
  offset = 0;

  readonly #budget: Budget;
  readonly #queue: ByteQueue;
  #state: OutboundState = "open";
  #credit: number;
  /** Whether the peer has yet to be told that the credit ran out. */
  #starved = false;
  /** Once any data has gone on a lane, all that follows carries its offset. */
  #format: typeof RecordType.data | typeof RecordType.piece = RecordType.data;

  constructor(budget: Budget, credit: number) {
    this.#budget = budget;
    this.#queue = new ByteQueue(budget);
    this.#credit = credit;
  }

  get state(): OutboundState {
    return this.#state;
  }

  get queued(): number {
    return this.#queue.length;
  }

  get credit(): number {
    return this.#credit;
  }

  /** The bytes that could leave now. */
  get sendable(): number {
    return Math.min(this.#queue.length, this.#credit);
  }

  get wantsMore(): boolean {
    const { length } = this.#queue;
    return length === 0 || (length < Math.min(this.#credit, HIGH_WATER_BYTES) && !this.#budget.tight);
  }

  /** Whether a paused writer should go on, so that the next chunks are full. */
  get runsLow(): boolean {
    return this.#queue.length < HIGH_WATER_BYTES / 4 && this.wantsMore;
  }

  get hasRecords(): boolean {
    return this.#starved || (this.#queue.length > 0 ? this.#credit > 0 : this.#state === "ending");
  }

  push(bytes: Buffer, length: number): void {
    this.#queue.push(bytes, 0, length);
  }

  end(): void {
    this.#state = "ending";
  }

  /** Takes no more. What there is credit for can still leave, and an end that has been written stands. */
  cut(): void {
    if (this.#state === "open" || this.#state === "ending") this.#state = "cut";
    this.#starved = false;
  }

  dropQueued(): void {
    this.#queue.abandon();
  }

  /** The peer has acknowledged the chunk that holds the end, if there is one. */
  onAcknowledged(): void {
    if (this.#state === "unacknowledged") this.#state = "delivered";
  }

  onConfirmed(): void {
    if (this.#state !== "unconfirmed") throw new ProtocolError("a confirmation that was not asked for");
    this.#state = "delivered";
  }

  /** A negative amount gives credit up. */
  addCredit(amount: number): void {
    this.#credit += amount;
    if (this.#credit > MAX_HELD_CREDIT) throw new ProtocolError("an impossible amount of credit");
  }

  /** Writes as much data as fits, up to `most`, and returns its size. */
  writeData(writer: RecordWriter, id: number, onLane: boolean, most: number): number {
    const format = onLane ? RecordType.piece : this.#format;
    const prefix = format === RecordType.piece ? COUNT_BYTES : 0;
    const size = Math.min(this.sendable, writer.room - prefix, most);
    if (size <= 0) return 0;

    const start = writer.begin(format, id, prefix + size);
    if (prefix > 0) writer.chunk.writeUIntBE(this.offset, start, COUNT_BYTES);
    this.#queue.moveTo(writer.chunk, start + prefix, size);
    this.#format = format;
    this.offset += size;
    this.#credit -= size;
    this.#starved ||= this.#credit === 0 && this.#state === "open";
    return size;
  }

  /** Writes what follows the data on the main link. True if that was an end that awaits acknowledgement. */
  writeTail(writer: RecordWriter, id: number): boolean {
    if (this.#starved) this.#starved = !writer.write(RecordType.starved, id);
    if (this.#starved || this.#state !== "ending" || this.#queue.length > 0) return false;
    if (this.#format === RecordType.piece) {
      if (writer.write(RecordType.endAt, id, uint(COUNT_BYTES, this.offset))) this.#state = "unconfirmed";
      return false;
    }
    if (!writer.write(RecordType.end, id)) return false;
    this.#state = "unacknowledged";
    return true;
  }
}
