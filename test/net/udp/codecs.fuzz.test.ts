import fc from "fast-check";
import { expect, test } from "vitest";
import { FramingError } from "../../../src/framing/index.js";
import { datagramCodec } from "../../../src/net/udp/codecs.js";
import { ProtocolError } from "../../../src/protocol/errors.js";
import { decodeSplit } from "../../helpers/decode.js";
import { anyBytes, anyPort, damaged, readSizes } from "../../helpers/fuzzed-input.js";

const RUNS = { seed: 768, numRuns: process.env.SOAK ? 30_000 : 200 };

const datagrams = fc.array(
  fc.record({
    refusal: fc.constantFrom(undefined, "not_allowed", "name_not_found"),
    endpoint: fc.record({ host: fc.oneof(fc.ipV4(), fc.ipV6(), fc.constant("a.test")), port: anyPort }),
    payload: anyBytes(30),
  }),
  { maxLength: 5 },
);
const wireOf = (sent) => Buffer.concat(sent.map(datagramCodec.encode));
const decode = (wire, sizes) => decodeSplit(datagramCodec, wire, sizes, Number.POSITIVE_INFINITY);

test("datagrams keep their bounds however the stream is split", () =>
  fc.assert(
    fc.property(datagrams, readSizes, (sent, sizes) => {
      expect(decode(wireOf(sent), sizes)).toEqual({ frames: sent, unread: Buffer.alloc(0) });
    }),
    RUNS,
  ));

test("damaged input has one outcome however it is split, and raises only a framing or protocol error", () =>
  fc.assert(
    fc.property(damaged(datagrams.map(wireOf)), readSizes, (wire, sizes) => {
      const whole = decode(wire, [wire.length]);
      if (whole.error) expect([FramingError, ProtocolError]).toContain(whole.error.constructor);
      expect(decode(wire, sizes)).toEqual(whole);
    }),
    RUNS,
  ));
