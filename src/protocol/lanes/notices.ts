import { uint } from "../fields.js";
import { RecordType, type RecordWriter } from "../streams/records.js";
import { LANE_NUMBER_BYTES } from "./report.js";

/** What the peer has yet to be told about lanes, on the main link. */
export class Notices {
  /** How many lanes a server has a use for. A client dials for itself, and leaves this at 0. */
  wish = 0;
  /** The numbers of lanes that have closed. Joins are refused while as many wait as there may be lanes. */
  readonly closed: number[] = [];

  #told = 0;

  get waiting(): boolean {
    return this.wish !== this.#told || this.closed.length > 0;
  }

  write(writer: RecordWriter): void {
    const { wish, closed } = this;
    if (wish !== this.#told && writer.write(RecordType.wantLanes, 0, uint(1, wish))) this.#told = wish;
    for (let [number] = closed; number !== undefined; [number] = closed) {
      if (!writer.write(RecordType.closeLane, 0, uint(LANE_NUMBER_BYTES, number))) return;
      closed.shift();
    }
  }
}
