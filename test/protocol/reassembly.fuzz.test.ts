import { expect, test } from "vitest";
import { BLOCK_BYTES } from "../../src/protocol/memory/blocks.js";
import { Budget } from "../../src/protocol/memory/budget.js";
import { ByteQueue } from "../../src/protocol/memory/byte-queue.js";
import { Credit } from "../../src/protocol/streams/credit.js";
import { Inbound } from "../../src/protocol/streams/inbound.js";
import { bytesOf, seeded } from "../helpers/random.js";

const SEEDS = process.env.SOAK ? 20_000 : 200;
const NOISE = bytesOf("pieces", 120_000);

test("pieces in any order, repeated and overlapping, give exactly the unbroken prefix, and pin only their span", () => {
  for (let seed = 0; seed < SEEDS; seed++) {
    const random = seeded(seed);
    const size = random.pick([40, 3 * BLOCK_BYTES, NOISE.length]);
    const budget = new Budget(1 << 29);
    const queue = new ByteQueue(budget);
    const inbound = new Inbound(budget, new Credit(budget, size), queue);
    const arrived = Buffer.alloc(size + 1);
    while (inbound.offset < size) {
      const near = random.pick([0, inbound.offset, random.int(0, size), random.int(0, size), BLOCK_BYTES]);
      const start = Math.min(Math.max(near + random.int(-1, 1), 0), size);
      const end = Math.min(start + random.int(0, size / random.pick([4, 40])), size);
      inbound.onPiece(start, NOISE, start, end);
      arrived.fill(1, start, end);
      const span = inbound.highest - inbound.offset;
      if (inbound.offset !== arrived.indexOf(0) || inbound.pinned > span + 2 * BLOCK_BYTES + 4096) {
        expect.fail(`seed ${seed}: at ${inbound.offset}, with ${inbound.pinned} bytes pinned`);
      }
    }
    const whole = Buffer.concat(queue.views(size)).equals(NOISE.subarray(0, size));
    expect([seed, whole, inbound.pinned, inbound.credit.unspent]).toEqual([seed, true, 0, 0]);
  }
});
