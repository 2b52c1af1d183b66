import { expect, test } from "vitest";
import { DatagramChannel, datagramCodec } from "../../../src/net/udp/datagrams.js";
import { decodeSplit } from "../../helpers/decode.js";
import { sleep } from "../../helpers/wait.js";

test("the largest payload fits beside the longest name, and a longer frame is refused from its prefix", () => {
  const largest = { endpoint: { host: "a".repeat(255), port: 53 }, payload: Buffer.alloc(65_535, 7) };
  const [{ endpoint, payload }] = decodeSplit(datagramCodec, datagramCodec.encode(largest)).frames;
  expect([endpoint, payload.equals(largest.payload)]).toEqual([largest.endpoint, true]);
  expect(decodeSplit(datagramCodec, Buffer.of(0, 2, 0, 0)).error.code).toBe("FRAME_TOO_LARGE");
});

test("datagrams for a stream that is backed up are dropped, not queued", async () => {
  let sink;
  let written = 0;
  let room = false;
  const stream = {
    attach: (attached) => (sink = attached),
    write(bytes) {
      written += bytes.length;
      return room;
    },
  };
  const channel = new DatagramChannel(stream, () => {});
  const datagram = { endpoint: { host: "127.0.0.1", port: 53 }, payload: Buffer.alloc(1000) };
  for (let count = 0; count < 5000; count++) channel.send(datagram);
  room = true;
  sink.resume();
  await sleep(0);
  expect(written).toBeGreaterThan(200_000);
  expect(written).toBeLessThan(300_000);
});
