import fc from "fast-check";
import { expect, test } from "vitest";
import { bytesOf } from "../helpers/random.js";
import { collect, echo, FORWARD, linkedEnds } from "../helpers/simulation/ends.js";

const RUNS = { seed: 2, numRuns: process.env.SOAK ? 5000 : 60 };
const NOISE = bytesOf("chunks", 200_000);

function echoes({ clock, client }, bytes) {
  const stream = client.open(FORWARD);
  const got = collect(stream);
  stream.write(bytes);
  stream.end();
  clock.run(60_000, () => got.ending);
  return got.ending === "end" && got.bytes().equals(bytes);
}

test.each([512, 2048, 65_536])(
  "every payload size around the edge of a %i-byte chunk arrives whole",
  (chunkSize) => {
    const ends = linkedEnds({ chunkSize });
    echo(ends.server);
    const sizes = [0, 1, 2].flatMap((edge) =>
      Array.from({ length: 80 }, (_, step) => edge * chunkSize - 70 + step),
    );
    expect(sizes.filter((size) => size >= 0 && !echoes(ends, NOISE.subarray(0, size)))).toEqual([]);
    for (const { sent } of [ends.links[0].up, ends.links[0].down])
      expect((sent - 1400 - 24) % (chunkSize + 17)).toBe(0);
  },
);

test("any split of reads, and any run of short writes, gives the same bytes", () => {
  const splits = fc.array(fc.oneof(fc.integer({ min: 1, max: 7 }), fc.integer({ min: 1, max: 5000 })), {
    minLength: 1,
  });
  const property = fc.property(
    splits,
    fc.array(fc.boolean(), { minLength: 1 }),
    fc.nat(9000),
    (sizes, blocks, size) => {
      const shape = ({ up, down }) => {
        for (const pipe of [up, down]) {
          let [reads, writes] = [0, 0];
          pipe.split = () => sizes[reads++ % sizes.length];
          pipe.blocks = () => blocks[writes++ % blocks.length];
        }
      };
      const ends = linkedEnds({ shape, chunkSize: 512 });
      echo(ends.server);
      expect([echoes(ends, NOISE.subarray(0, size)), ends.links.length]).toEqual([true, 1]);
    },
  );
  fc.assert(property, RUNS);
});

test("padding is zeros, even in a buffer that held other data", () => {
  const ends = linkedEnds();
  echo(ends.server);
  echoes(ends, NOISE);
  const { handler } = ends.links[0].server;
  const onChunk = handler.onChunk.bind(handler);
  const padding = [];
  handler.onChunk = (plain, final) => {
    padding.push(...plain.subarray(9 + plain.readUInt16BE(7)));
    onChunk(plain, final);
  };
  echoes(ends, Buffer.from("x"));
  expect(new Set(padding)).toEqual(new Set([0]));
});
