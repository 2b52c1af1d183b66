import { Framed } from "sealed-tunnel/framing";
import { describe, expect, test } from "vitest";
import { countAt, modbusRtu } from "../../examples/modbus-rtu.js";
import { byteByByte, collect, source } from "../helpers/streams.js";

const hex = (digits) => Buffer.from(digits, "hex");
const { encode } = modbusRtu({ receives: "replies" });
const REPLY = { unit: 1, code: 3, data: hex("02002a") };

test("the checksum is CRC-16/MODBUS, low byte first", () => {
  // The check value of that CRC, over the digits 1 to 9, is 0x4b37.
  const [unit, code, ...data] = Buffer.from("123456789");
  expect(encode({ unit, code, data }).subarray(-2)).toEqual(hex("374b"));
});

test("more than 252 bytes of data are not sent", () => {
  expect(encode({ ...REPLY, data: Buffer.alloc(252) })).toHaveLength(256);
  expect(() => encode({ ...REPLY, data: Buffer.alloc(253) })).toThrow("over 252 bytes");
});

describe.each([
  ["whole", source],
  ["byte by byte", byteByByte],
])("Modbus that arrives %s", (_how, feed) => {
  const decode = (parts, options) =>
    collect(new Framed(feed(Buffer.concat(parts)), modbusRtu({ receives: "replies", ...options })));

  test("yields requests of fixed and counted length", async () => {
    const frames = [
      { unit: 1, code: 3, data: hex("00000001") },
      { unit: 2, code: 16, data: hex("00010002040a0b0c0d") },
    ];
    expect(await decode(frames.map(encode), { receives: "requests" })).toEqual(frames);
  });

  test("yields replies and exception replies", async () => {
    const frames = [REPLY, { unit: 1, code: 3, exception: 2 }, REPLY];
    expect(await decode(frames.map(encode))).toEqual(frames);
  });

  test("yields a custom function only once its length rule is registered", async () => {
    const frames = [{ unit: 9, code: 65, data: hex("70026162") }, REPLY];
    expect(await decode(frames.map(encode), { rules: { 65: countAt(1) } })).toEqual(frames);
    expect(await decode(frames.map(encode))).toEqual([REPLY]);
  });

  test("does not take a frame within a frame's data for a frame", async () => {
    const outer = { ...REPLY, data: Buffer.of(7, ...encode(REPLY)) };
    expect(await decode([encode(outer)])).toEqual([outer]);
  });

  test.each([
    ["stray bytes", hex("00ff7e55")],
    ["a frame with a wrong checksum", hex("010302002a0000")],
    ["noise that looks like the start of a long frame", hex("00000103f0")],
    ["a long burst", Buffer.alloc(2000, 0x55)],
  ])("recovers after %s", async (_what, noise) => {
    let dropped = 0;
    const onNoise = (count) => {
      dropped += count;
    };
    expect(await decode([encode(REPLY), noise, encode(REPLY)], { onNoise })).toEqual([REPLY, REPLY]);
    expect(dropped).toBe(noise.length);
  });
});
