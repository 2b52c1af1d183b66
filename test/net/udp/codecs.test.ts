import { expect, test } from "vitest";
import { datagramCodec } from "../../../src/net/udp/codecs.js";
import { decodeSplit } from "../../helpers/decode.js";

test("the largest payload fits beside the longest name, and a longer frame is refused from its prefix", () => {
  const largest = { endpoint: { host: "a".repeat(255), port: 53 }, payload: Buffer.alloc(65_535, 7) };
  const [{ endpoint, payload }] = decodeSplit(datagramCodec, datagramCodec.encode(largest)).frames;
  expect([endpoint, payload.equals(largest.payload)]).toEqual([largest.endpoint, true]);
  expect(decodeSplit(datagramCodec, Buffer.of(0, 2, 0, 0)).error.code).toBe("FRAME_TOO_LARGE");
});
