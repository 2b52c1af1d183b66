import { isIP } from "node:net";
import ipaddr from "ipaddr.js";
import type { Decoder } from "../framing/codec.js";
import type { ReadBuffer } from "../framing/read-buffer.js";
import { type Ip, ipFromBytes, parseIp } from "../net/ip.js";
import type { Endpoint, Origin } from "../protocol/endpoint.js";
import { MissingPreamble, ProtocolError } from "../protocol/errors.js";
import { uint } from "../protocol/fields.js";

// HAProxy's PROXY protocol: one header, ahead of a connection's bytes, that says where it really came from.

const V1_SIGNATURE = Buffer.from("PROXY ");
const V1_MAX_BYTES = 107;
const V2_SIGNATURE = Buffer.from("\r\n\r\n\0\r\nQUIT\n");
const V2_FIXED_BYTES = 16;
const V2_MAX_BYTES = 4096;
const V2Command = { local: 0x20, proxy: 0x21 } as const;
const V2Family = { unknown: 0x00, tcp4: 0x11, tcp6: 0x21 } as const;
/** Defined, but of no use here: UDP, and Unix sockets. */
const V2_OTHER_FAMILIES = [V2Family.unknown, 0x12, 0x22, 0x31, 0x32];

/** A version 2 header. Without two IP addresses to give, it says that the origin is unknown. */
export function encodeProxyHeader(origin: Origin | undefined): Buffer {
  const source = parseIp(origin?.source.host ?? "");
  const destination = parseIp(origin?.destination.host ?? "");
  if (!origin || !source || !destination) {
    return Buffer.concat([V2_SIGNATURE, Buffer.of(V2Command.proxy, V2Family.unknown, 0, 0)]);
  }
  const v4 = source.kind() === "ipv4" && destination.kind() === "ipv4";
  const bytesOf = (ip: Ip): Buffer =>
    Buffer.from((ip instanceof ipaddr.IPv4 && !v4 ? ip.toIPv4MappedAddress() : ip).toByteArray());
  const body = Buffer.concat([
    bytesOf(source),
    bytesOf(destination),
    uint(2, origin.source.port),
    uint(2, origin.destination.port),
  ]);
  const kind = Buffer.of(V2Command.proxy, v4 ? V2Family.tcp4 : V2Family.tcp6);
  return Buffer.concat([V2_SIGNATURE, kind, uint(2, body.length), body]);
}

/** Reads version 1 or 2. The frame is `null` if the header names no origin, as in a health check. */
export const proxyHeaderDecoder: Decoder<Origin | null> = {
  maxBufferedBytes: V2_MAX_BYTES,
  decode(buffer): Origin | null | undefined {
    const begins = (signature: Buffer): boolean => {
      const known = Math.min(buffer.length, signature.length);
      return buffer.peek(known).equals(signature.subarray(0, known));
    };
    if (begins(V2_SIGNATURE)) return decodeV2(buffer);
    if (begins(V1_SIGNATURE)) return decodeV1(buffer);
    throw new MissingPreamble("no PROXY protocol header");
  },
};

function decodeV1(buffer: ReadBuffer): Origin | null | undefined {
  const end = buffer.peek(Math.min(buffer.length, V1_MAX_BYTES)).indexOf("\r\n");
  if (end === -1) {
    if (buffer.length >= V1_MAX_BYTES) throw malformed();
    return undefined;
  }
  const [, family, ...fields] = buffer
    .take(end + 2)
    .toString("latin1", 0, end)
    .split(" ");
  if (family === "UNKNOWN") return null;
  if ((family !== "TCP4" && family !== "TCP6") || fields.length !== 4) throw malformed();
  return {
    source: v1Endpoint(family, fields[0], fields[2]),
    destination: v1Endpoint(family, fields[1], fields[3]),
  };
}

function v1Endpoint(family: string, host = "", port = ""): Endpoint {
  const ip = family === `TCP${isIP(host)}` ? parseIp(host) : undefined;
  if (ip === undefined || !/^\d{1,5}$/.test(port) || Number(port) > 65_535) throw malformed();
  return { host: ip.toString(), port: Number(port) };
}

function decodeV2(buffer: ReadBuffer): Origin | null | undefined {
  if (buffer.length < V2_FIXED_BYTES) return undefined;
  const fixed = buffer.peek(V2_FIXED_BYTES);
  const [command, family] = [fixed.readUInt8(12), fixed.readUInt8(13)];
  const length = V2_FIXED_BYTES + fixed.readUInt16BE(14);
  if ((command !== V2Command.local && command !== V2Command.proxy) || length > V2_MAX_BYTES)
    throw malformed();
  if (buffer.length < length) return undefined;

  const body = buffer.take(length).subarray(V2_FIXED_BYTES);
  if (command === V2Command.local || V2_OTHER_FAMILIES.includes(family)) return null;
  if (family !== V2Family.tcp4 && family !== V2Family.tcp6) throw malformed();
  const size = family === V2Family.tcp4 ? 4 : 16;
  if (body.length < 2 * size + 4) throw malformed();
  const endpoint = (index: number): Endpoint => ({
    host: ipFromBytes(body.subarray(index * size, (index + 1) * size)),
    port: body.readUInt16BE(2 * size + 2 * index),
  });
  return { source: endpoint(0), destination: endpoint(1) };
}

function malformed(): ProtocolError {
  return new ProtocolError("a malformed or oversized PROXY protocol header");
}
