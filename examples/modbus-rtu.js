// Modbus RTU over a byte stream. A frame is { unit, code, data }, or { unit, code, exception } for a refusal.
// A serial line ends a frame with silence. A stream has none, so each function code needs a length rule.
import { FramingError } from "sealed-tunnel/framing";

const MAX_DATA_BYTES = 252;
const EXCEPTION_BIT = 0x80;
const INCOMPLETE = Symbol("incomplete");
const NOISE = Symbol("noise");

// A rule is given the data so far, and returns its whole length, or `undefined` if it cannot tell yet.
export const fixed = (length) => () => length;
export const countAt = (index) => (data) => (index < data.length ? index + 1 + data[index] : undefined);

const each = (codes, rule) => Object.fromEntries(codes.map((code) => [code, rule]));
const STANDARD_RULES = {
  requests: { ...each([1, 2, 3, 4, 5, 6], fixed(4)), ...each([15, 16], countAt(4)) },
  replies: { ...each([1, 2, 3, 4], countAt(0)), ...each([5, 6, 15, 16], fixed(4)) },
};

/**
 * `receives` is "requests" for a device and "replies" for its client. `rules` adds length rules by function
 * code. The codec remembers whether it has met noise, so make one for each connection.
 */
export function modbusRtu({ receives, rules = {}, onNoise = () => {} }) {
  const allRules = { ...STANDARD_RULES[receives], ...rules };
  let inStep = true;

  /** The size of the sound frame at the start of `bytes`, or why there is none. */
  function measure(bytes) {
    if (bytes.length < 2) return INCOMPLETE;
    const refusal = receives === "replies" && bytes[1] & EXCEPTION_BIT;
    const rule = refusal ? fixed(1) : allRules[bytes[1]];
    if (!rule) return NOISE;
    const length = rule(bytes.subarray(2));
    if ((length ?? bytes.length - 2) > MAX_DATA_BYTES) return NOISE;
    if (length === undefined || bytes.length < length + 4) return INCOMPLETE;
    return crc(bytes.subarray(0, length + 2)) === bytes.readUInt16LE(length + 2) ? length + 4 : NOISE;
  }

  function discard(buffer, count) {
    buffer.skip(count);
    if (count > 0) onNoise(count);
  }

  return {
    maxBufferedBytes: MAX_DATA_BYTES + 4,
    decode(buffer) {
      const bytes = buffer.peek();
      let keepFrom = bytes.length;
      for (let start = 0; start < bytes.length; start++) {
        const size = measure(bytes.subarray(start));
        if (size === NOISE) {
          inStep = false;
        } else if (size === INCOMPLETE) {
          // Noise can look like the start of a long frame, so after noise a sound frame further on wins.
          if (inStep) return undefined;
          keepFrom = Math.min(keepFrom, start);
        } else {
          inStep = true;
          discard(buffer, start);
          return parse(buffer.take(size));
        }
      }
      discard(buffer, keepFrom);
      return undefined;
    },
    encode({ unit, code, data, exception }) {
      const rest = exception === undefined ? [code, ...data] : [code | EXCEPTION_BIT, exception];
      if (rest.length - 1 > MAX_DATA_BYTES) {
        throw new FramingError("FRAME_TOO_LARGE", `the data is over ${MAX_DATA_BYTES} bytes`);
      }
      const bytes = Buffer.of(unit, ...rest, 0, 0);
      bytes.writeUInt16LE(crc(bytes.subarray(0, -2)), bytes.length - 2);
      return bytes;
    },
  };
}

function parse(bytes) {
  const [unit, code] = bytes;
  if (code & EXCEPTION_BIT) return { unit, code: code ^ EXCEPTION_BIT, exception: bytes[2] };
  return { unit, code, data: bytes.subarray(2, -2) };
}

function crc(bytes) {
  let sum = 0xffff;
  for (const byte of bytes) {
    sum ^= byte;
    for (let bit = 0; bit < 8; bit++) sum = sum & 1 ? (sum >>> 1) ^ 0xa001 : sum >>> 1;
  }
  return sum;
}
