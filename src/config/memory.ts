import { SHARED } from "./schema.js";
import { memorySize } from "./units.js";

const MIB = 1024 ** 2;
/** About what the process takes with nothing buffered. */
const AT_REST = 64 * MIB;
/** Buffers may reach 1.5 times the limit, and the collector frees them some time after we do. */
const SHARE = 1 / 4;
const LEAST = 4 * MIB;

/** `--max-buffer` where it is not given. `limit` is the container's in bytes, or 0 if there is none. */
export function defaultMaxBuffer(limit: number = process.constrainedMemory() ?? 0): number {
  const fitting = limit > 0 ? Math.floor(((limit - AT_REST) * SHARE) / MIB) * MIB : Infinity;
  return Math.max(LEAST, Math.min(fitting, memorySize(SHARED.maxBuffer.default)));
}
