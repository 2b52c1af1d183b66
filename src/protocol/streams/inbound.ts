import { ProtocolError } from "../errors.js";
import { uint } from "../fields.js";
import type { Budget } from "../memory/budget.js";
import type { ByteQueue } from "../memory/byte-queue.js";
import { Reassembly } from "../memory/reassembly.js";
import { AMOUNT_BYTES, RecordType, type RecordWriter } from "../session/records.js";
import type { Credit } from "./credit.js";

/**
 * ```
 * open ───────────────────────────────▶ whole     the end came in order behind the data
 *   └──▶ gapped ─▶ owing confirmation ─▶ whole     the end gave a length, and may have overtaken pieces
 * ```
 */
export type InboundState = "open" | "gapped" | "owing" | "whole";

/** The receiving half of a stream: checks what the peer sends against its credit, and puts it in order. */
export class Inbound {
  readonly credit: Credit;
  /** The bytes that have arrived with no gap before them. */
  offset = 0;
  /** Where the furthest byte ends, or the stream itself once its end has given a length. */
  highest = 0;

  readonly #budget: Budget;
  readonly #queue: ByteQueue;
  #state: InboundState = "open";
  /** Where the data records so far end. Pieces can overtake them. */
  #dataEnd = 0;
  #early: Reassembly | undefined;

  /** Bytes go into `queue` as they come to be in order. */
  constructor(budget: Budget, credit: Credit, queue: ByteQueue) {
    this.credit = credit;
    this.#budget = budget;
    this.#queue = queue;
  }

  get state(): InboundState {
    return this.#state;
  }

  /** Whether the end, and every byte before it, has arrived. */
  get complete(): boolean {
    return this.#state === "owing" || this.#state === "whole";
  }

  /** The memory that early pieces pin. */
  get pinned(): number {
    return this.#early?.pinned ?? 0;
  }

  /** Answers as `onPiece` does. */
  onData(chunk: Buffer, start: number, end: number): boolean {
    if (this.#state !== "open") throw new ProtocolError("data after the end of a stream");
    const offset = this.#dataEnd;
    this.#dataEnd += end - start;
    return this.onPiece(offset, chunk, start, end);
  }

  /** False if the piece would leave more gaps than are kept track of. */
  onPiece(offset: number, chunk: Buffer, start: number, end: number): boolean {
    const reach = offset + end - start;
    if (reach > this.highest) {
      if (this.#state !== "open") throw new ProtocolError("data after the end of a stream");
      this.#raise(reach);
    }
    if (reach <= this.offset || start === end) return true;
    if (offset > this.offset) {
      this.#early ??= new Reassembly(this.#budget);
      return this.#early.put(offset, chunk, start, end);
    }
    this.#queue.push(chunk, start + this.offset - offset, end);
    this.offset = this.#early?.moveTo(this.#queue, reach) ?? reach;
    if (this.#state === "gapped" && this.offset === this.highest) this.#state = "owing";
    return true;
  }

  /** `failed` says that data has been ignored, so that the offsets mean nothing. */
  onEnd(failed: boolean): void {
    if (this.#state !== "open") throw new ProtocolError("a stream ended twice");
    if (!failed && this.highest > this.#dataEnd)
      throw new ProtocolError("an end with no length behind pieces");
    this.#state = "whole";
  }

  onEndAt(length: number): void {
    if (this.#state !== "open") throw new ProtocolError("a stream ended twice");
    if (length < this.highest) throw new ProtocolError("data after the end of a stream");
    this.#raise(length);
    this.#state = this.offset === length ? "owing" : "gapped";
  }

  /** The confirmation has been written. */
  onConfirmed(): void {
    this.#state = "whole";
  }

  /** False if credit is owed, and did not fit. */
  writeCredit(writer: RecordWriter, id: number): boolean {
    if (this.#state !== "open" || this.credit.urgency === "none") return true;
    if (writer.room < AMOUNT_BYTES) return false;
    return writer.write(RecordType.credit, id, uint(AMOUNT_BYTES, this.credit.grant()));
  }

  /** No more will be taken: frees early pieces, and the credit that was promised. */
  release(): void {
    this.#early?.clear();
    this.credit.close();
  }

  #raise(highest: number): void {
    this.credit.onData(highest - this.highest);
    this.highest = highest;
  }
}
