import type { Budget } from "../memory/budget.js";
import type { Pool } from "../memory/pool.js";
import { CHUNK_HEADER_BYTES, chunkPool, padChunk, recordsEnd } from "../session/chunk.js";
import type { RecordLayer } from "../session/context.js";
import { MAX_WINDOW_BYTES, type SendWindow } from "../session/send-window.js";
import type { RecordWriter } from "../streams/records.js";
import type { Lane, Parcel } from "./lane.js";

/** What one lane takes before the emptiest is chosen again. Longer runs leave the receiver fewer gaps. */
const RUN_BYTES = 8192;

/** Deals bulk data over a session's lanes under one window, and keeps it until it is acknowledged. */
export class Dealer {
  /** The parcels that have been acknowledged, on all lanes together. */
  delivered = 0;
  /** The parcels that are on a lane now. */
  inFlight = 0;

  readonly #records: RecordLayer;
  readonly #budget: Budget;
  readonly #chunkSize: number;
  readonly #pool: Pool;
  /** Parcels whose lane has closed, newest first. They go again ahead of anything new. */
  #orphans: Parcel[] = [];
  #made = 0;

  constructor(records: RecordLayer, budget: Budget, chunkSize: number) {
    this.#records = records;
    this.#budget = budget;
    this.#chunkSize = chunkSize;
    this.#pool = chunkPool(chunkSize);
  }

  get orphans(): number {
    return this.#orphans.length;
  }

  get kept(): number {
    return this.inFlight + this.#orphans.length;
  }

  /** The lowest number of a parcel that is kept, or infinity. */
  oldest(lanes: Lane[]): number {
    let oldest = this.#orphans.at(-1)?.number ?? Number.POSITIVE_INFINITY;
    for (const { parcels } of lanes) for (const { number } of parcels) oldest = Math.min(oldest, number);
    return oldest;
  }

  get hasWork(): boolean {
    return this.#orphans.length > 0 || this.#records.hasBulk;
  }

  /**
   * Seals parcels until no lane has room. Each lane has an equal share of the window, so a slow one gets little.
   * `elsewhere` is what the main link has unacknowledged, which counts against the session's cap too.
   */
  deal(lanes: Lane[], window: SendWindow, elsewhere: number, now: number): void {
    const size = window.size(this.#budget.full);
    const share = Math.ceil(size / lanes.length);
    const cap = MAX_WINDOW_BYTES / this.#chunkSize - elsewhere;
    const hasRoom = ({ link, parcels }: Lane): boolean =>
      link.writable && link.hasRoom && parcels.length < share && this.inFlight < size;

    for (let lane = emptiest(lanes, hasRoom); lane; lane = emptiest(lanes, hasRoom)) {
      for (let run = 0; run < RUN_BYTES && hasRoom(lane); run += this.#chunkSize) {
        const parcel = this.#orphans.pop() ?? (this.inFlight < cap ? this.#make() : undefined);
        if (parcel === undefined) return;
        this.inFlight++;
        const asked = window.onSent(this.delivered + this.inFlight, this.delivered, size, now);
        // The window's own requests may all be on lanes that have just lost a packet.
        const lastChance = lane.parcels.length + 1 === share && !lane.expectsAnswer;
        lane.send(parcel, asked || lastChance, now);
      }
    }
  }

  onAcknowledged(parcels: Parcel[]): void {
    this.inFlight -= parcels.length;
    this.delivered += parcels.length;
    for (const { chunk } of parcels) this.#free(chunk);
  }

  /** Takes back what a lane that has closed was carrying. */
  recall(lane: Lane): void {
    this.inFlight -= lane.parcels.length;
    this.#orphans = [...this.#orphans, ...lane.parcels.splice(0)].sort((a, b) => b.number - a.number);
  }

  /** Moves the oldest orphan's records into a chunk of the main link, if they fit. */
  writeOrphan(writer: RecordWriter): void {
    const chunk = this.#orphans.at(-1)?.chunk;
    if (chunk === undefined || !writer.append(chunk, CHUNK_HEADER_BYTES, recordsEnd(chunk))) return;
    this.#orphans.pop();
    this.#free(chunk);
  }

  dropOrphans(): void {
    for (const { chunk } of this.#orphans.splice(0)) this.#free(chunk);
  }

  #make(): Parcel | undefined {
    if (!this.#records.hasBulk) return undefined;
    const chunk = this.#pool.take();
    const end = this.#records.writePieces(chunk, CHUNK_HEADER_BYTES, this.#made + 1);
    if (end === CHUNK_HEADER_BYTES) {
      this.#pool.give(chunk);
      return undefined;
    }
    padChunk(chunk, end);
    this.#budget.hold(this.#chunkSize);
    return { chunk, number: ++this.#made };
  }

  #free(chunk: Buffer): void {
    this.#pool.give(chunk);
    this.#budget.hold(-this.#chunkSize);
  }
}

function emptiest(lanes: Lane[], eligible: (lane: Lane) => boolean): Lane | undefined {
  let best: Lane | undefined;
  for (const lane of lanes) {
    if (eligible(lane) && (best === undefined || lane.parcels.length < best.parcels.length)) best = lane;
  }
  return best;
}
