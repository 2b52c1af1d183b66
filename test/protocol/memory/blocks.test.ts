import { expect, test } from "vitest";
import { BLOCK_BYTES, Blocks } from "../../../src/protocol/memory/blocks.js";
import { seeded } from "../../helpers/random.js";

const MIB = 2 ** 20;
const takeMiB = (blocks, count) => Array.from({ length: (count * MIB) / BLOCK_BYTES }, () => blocks.take());

test("what a burst took is given back at the second trim, whether it was returned or abandoned", () => {
  const blocks = new Blocks();
  const taken = takeMiB(blocks, 24);
  const kept = taken.pop().fill(7);
  for (const [index, block] of taken.entries()) blocks[index % 2 ? "give" : "abandon"](block);
  const mapped = [0, 1].map(() => blocks.trim() ?? blocks.mapped / MIB);
  expect([mapped, taken[1000].length, kept.every((byte) => byte === 7), kept.length]).toEqual([
    [16, 1],
    0,
    true,
    BLOCK_BYTES,
  ]);
});

test("holes do not pile up, though one block of every arena stays in use", () => {
  const blocks = new Blocks();
  takeMiB(blocks, 8);
  for (let round = 0; round < 100; round++)
    for (const block of takeMiB(blocks, 1).slice(1)) blocks.abandon(block);
  expect(blocks.mapped / MIB).toBeLessThan(24);
});

test("no block is in two hands, or shrunk while it is in use", () => {
  const [blocks, random, held] = [new Blocks(), seeded(1), []];
  const abandoned = new Set();
  for (let step = 0; step < 40_000; step++) {
    const growing = Math.floor(step / 5000) % 2 === 0;
    if (step % 500 === 0) blocks.trim();
    if (held.length === 0 || random.next() < (growing ? 0.7 : 0.3)) {
      const block = blocks.take();
      if (abandoned.has(block)) expect.fail("an abandoned block came back");
      block.writeUInt32BE(step);
      held.push({ block, step });
      continue;
    }
    const [{ block, step: takenAt }] = held.splice(Math.floor(random.next() * held.length), 1);
    if (block.readUInt32BE() !== takenAt) expect.fail(`the block of step ${takenAt} was overwritten`);
    if (random.next() < 0.1) blocks.abandon(abandoned.add(block) && block);
    else blocks.give(block);
  }
  expect(abandoned.size).toBeGreaterThan(1000);
});
