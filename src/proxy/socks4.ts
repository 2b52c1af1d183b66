import type { Decoder } from "../framing/codec.js";
import { ipFromBytes } from "../net/ip.js";
import { ProxyRefusal, type ProxyRequest, parseHost } from "./request.js";

// SOCKS4, and SOCKS4a, in which the address 0.0.0.x means that a name follows the user id.

export const SOCKS4_VERSION = 4;
const CONNECT = 1;
const FIXED_BYTES = 8;
const MAX_TEXT_BYTES = 255;

const GRANTED = Buffer.of(0, 0x5a, 0, 0, 0, 0, 0, 0);
/** The protocol has one code for every failure. */
export const SOCKS4_REJECTED: Buffer = Buffer.of(0, 0x5b, 0, 0, 0, 0, 0, 0);

/** Reads a CONNECT. The user id proves nothing, and is skipped. */
export const socks4Decoder: Decoder<ProxyRequest> = {
  maxBufferedBytes: FIXED_BYTES + 2 * (MAX_TEXT_BYTES + 1),
  decode(buffer): ProxyRequest | undefined {
    const bytes = buffer.peek();
    const userEnd = endOfText(bytes, FIXED_BYTES);
    if (userEnd === undefined) return undefined;
    const named = bytes.readUIntBE(4, 3) === 0 && bytes[7] !== 0;
    const end = named ? endOfText(bytes, userEnd) : userEnd;
    if (end === undefined) return undefined;
    buffer.skip(end);

    const host = named
      ? parseHost(bytes.toString("latin1", userEnd, end))
      : ipFromBytes(bytes.subarray(4, 8));
    if (bytes[1] !== CONNECT || host === undefined) throw malformed();
    const endpoint = { host, port: bytes.readUInt16BE(2) };
    return { command: "connect", endpoint, success: () => GRANTED, failure: () => SOCKS4_REJECTED };
  },
};

/** The offset behind the zero byte that ends a text. */
function endOfText(bytes: Buffer, start: number): number | undefined {
  const text = bytes.subarray(start, start + MAX_TEXT_BYTES + 1);
  const length = text.indexOf(0);
  if (length === -1 && text.length > MAX_TEXT_BYTES) throw malformed();
  return length === -1 ? undefined : start + length + 1;
}

function malformed(): ProxyRefusal {
  return new ProxyRefusal("bad_proxy_request", SOCKS4_REJECTED);
}
