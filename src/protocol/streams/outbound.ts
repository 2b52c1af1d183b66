import { ProtocolError } from "../errors.js";
import { uint } from "../fields.js";
import type { Budget } from "../memory/budget.js";
import { ByteQueue } from "../memory/byte-queue.js";
import { type Reason, reasonCode } from "./reasons.js";
import { RecordType, type RecordWriter } from "./records.js";

/** A writer is paused when this much waits, or when as much waits as it has credit for. */
const HIGH_WATER_BYTES = 256 * 1024;
const MAX_HELD_CREDIT = 2 ** 32 - 1;

/** The sending half of a stream: bytes that wait for credit and for their turn, and then how it ends. */
export class Outbound {
  /** Whether an end record has been written. A reset can still follow it. */
  endWritten = false;

  readonly #budget: Budget;
  readonly #queue: ByteQueue;
  #state: "open" | "ending" | "resetting" | "done" = "open";
  #reason: Reason = "reset";
  #credit: number;
  /** Whether the peer has yet to be told that the credit ran out. */
  #starved = false;

  constructor(budget: Budget, credit: number) {
    this.#budget = budget;
    this.#queue = new ByteQueue(budget);
    this.#credit = credit;
  }

  get open(): boolean {
    return this.#state === "open";
  }

  get done(): boolean {
    return this.#state === "done";
  }

  get queued(): number {
    return this.#queue.length;
  }

  get credit(): number {
    return this.#credit;
  }

  get wantsMore(): boolean {
    const { length } = this.#queue;
    return length === 0 || (length < Math.min(this.#credit, HIGH_WATER_BYTES) && !this.#budget.full);
  }

  get hasRecords(): boolean {
    if (this.#state === "done") return false;
    if (this.#starved || this.#state === "resetting") return true;
    return this.#queue.length > 0 ? this.#credit > 0 : this.#state === "ending";
  }

  push(bytes: Buffer, length: number): void {
    this.#queue.push(bytes, 0, length);
  }

  end(): void {
    this.#state = "ending";
  }

  /** What there is credit for still goes ahead of the reset. */
  reset(reason: Reason): void {
    this.#state = "resetting";
    this.#reason = reason;
    this.#starved = false;
  }

  dropQueued(): void {
    this.#queue.abandon();
  }

  abandon(): void {
    this.#state = "done";
    this.#queue.abandon();
  }

  /** A negative amount gives credit up. */
  addCredit(amount: number): void {
    this.#credit += amount;
    if (this.#credit > MAX_HELD_CREDIT) throw new ProtocolError("an impossible amount of credit");
  }

  /** Writes as many records as fit, and returns the bytes of payload in them. */
  writeRecords(writer: RecordWriter, id: number): number {
    const size = Math.max(0, Math.min(this.#queue.length, this.#credit, writer.room));
    if (size > 0) {
      this.#queue.moveTo(writer.chunk, writer.begin(RecordType.data, id, size), size);
      this.#credit -= size;
      this.#starved ||= this.#credit === 0 && this.#state === "open";
    }
    if (this.#starved) {
      this.#starved = !writer.write(RecordType.starved, id);
    } else if (this.#state === "ending" && this.#queue.length === 0) {
      this.endWritten = writer.write(RecordType.end, id);
      if (this.endWritten) this.#state = "done";
    } else if (this.#state === "resetting" && Math.min(this.#queue.length, this.#credit) === 0) {
      if (writer.write(RecordType.reset, id, uint(1, reasonCode(this.#reason)))) this.abandon();
    }
    return size;
  }
}
