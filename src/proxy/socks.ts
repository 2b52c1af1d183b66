import type { Decoder } from "../framing/codec.js";
import { ipFromBytes, parseIp } from "../net/ip.js";
import type { Endpoint } from "../protocol/endpoint.js";
import { uint } from "../protocol/fields.js";
import type { Reason } from "../protocol/streams/reasons.js";
import { type Command, type Credentials, ProxyRefusal, parseHost } from "./request.js";

// The messages of SOCKS5 (RFC 1928) and of its password method (RFC 1929).

export const SOCKS_VERSION = 5;
const AUTH_VERSION = 1;
const MAX_MESSAGE_BYTES = 513;

export const Method = { none: 0, password: 2, unacceptable: 0xff } as const;
const AddressType = { ipv4: 1, name: 3, ipv6: 4 } as const;
const COMMANDS: Record<number, Command> = { 1: "connect", 2: "bind", 3: "udp" };

const GENERAL_FAILURE = 1;
const ADDRESS_TYPE_NOT_SUPPORTED = 8;
const REPLY_CODES: Partial<Record<Reason, number>> = {
  not_allowed: 2,
  bind_not_allowed: 2,
  network_unreachable: 3,
  host_unreachable: 4,
  name_not_found: 4,
  connection_refused: 5,
  timed_out: 6,
  unsupported: 7,
};
const NOWHERE: Endpoint = { host: "0.0.0.0", port: 0 };

/** The methods that a client offers. */
export const methodsDecoder: Decoder<number[]> = {
  maxBufferedBytes: MAX_MESSAGE_BYTES,
  decode(buffer): number[] | undefined {
    const count = buffer.peek()[1];
    if (count === undefined || buffer.length < 2 + count) return undefined;
    return [...buffer.take(2 + count).subarray(2)];
  },
};

export const credentialsDecoder: Decoder<Credentials> = {
  maxBufferedBytes: MAX_MESSAGE_BYTES,
  decode(buffer): Credentials | undefined {
    const bytes = buffer.peek();
    if (bytes.length < 2) return undefined;
    // Some clients repeat the version of SOCKS here.
    if (bytes[0] !== AUTH_VERSION && bytes[0] !== SOCKS_VERSION)
      throw new ProxyRefusal("bad_proxy_request", authReply(false));
    const userEnd = 2 + bytes.readUInt8(1);
    const end = userEnd + 1 + (bytes[userEnd] ?? 0);
    if (bytes.length < end) return undefined;
    buffer.skip(end);
    return { user: bytes.subarray(2, userEnd), password: bytes.subarray(userEnd + 1, end) };
  },
};

export const requestDecoder: Decoder<{ command: Command; endpoint: Endpoint }> = {
  maxBufferedBytes: MAX_MESSAGE_BYTES,
  decode(buffer): { command: Command; endpoint: Endpoint } | undefined {
    const bytes = buffer.peek();
    if (bytes.length < 4) return undefined;
    if (bytes[0] !== SOCKS_VERSION)
      throw new ProxyRefusal("bad_proxy_request", reply(GENERAL_FAILURE, NOWHERE));
    const address = readAddress(bytes, 3);
    if (address === "incomplete") return undefined;
    if (address === "unknown")
      throw new ProxyRefusal("bad_proxy_request", reply(ADDRESS_TYPE_NOT_SUPPORTED, NOWHERE));
    buffer.skip(address.end);

    const command = COMMANDS[bytes.readUInt8(1)];
    if (command === undefined) throw new ProxyRefusal("bad_proxy_request", failureReply("unsupported"));
    // For UDP the address is the client's own, and clients that do not know it send all sorts.
    if (command !== "udp" && address.endpoint.host === "") {
      throw new ProxyRefusal("bad_proxy_request", failureReply("name_not_found"));
    }
    return { command, endpoint: address.endpoint };
  },
};

export function methodReply(method: number): Buffer {
  return Buffer.of(SOCKS_VERSION, method);
}

export function authReply(accepted: boolean): Buffer {
  return Buffer.of(AUTH_VERSION, accepted ? 0 : 1);
}

export function successReply(bound: Endpoint): Buffer {
  return reply(0, bound);
}

export function failureReply(reason: Reason): Buffer {
  return reply(REPLY_CODES[reason] ?? GENERAL_FAILURE, NOWHERE);
}

/** `undefined` for a datagram that is malformed or a fragment. The RFC lets a relay drop those. */
export function parseUdpDatagram(datagram: Buffer): { endpoint: Endpoint; payload: Buffer } | undefined {
  const address = readAddress(datagram, 3);
  if (typeof address === "string" || datagram[2] !== 0 || address.endpoint.host === "") return undefined;
  return { endpoint: address.endpoint, payload: datagram.subarray(address.end) };
}

export function udpHeader(source: Endpoint): Buffer {
  return Buffer.concat([Buffer.alloc(3), encodeAddress(source)]);
}

function reply(code: number, endpoint: Endpoint): Buffer {
  return Buffer.concat([Buffer.of(SOCKS_VERSION, code, 0), encodeAddress(endpoint)]);
}

function encodeAddress({ host, port }: Endpoint): Buffer {
  const bytes = parseIp(host)?.toByteArray() ?? [0, 0, 0, 0];
  return Buffer.concat([
    Buffer.of(bytes.length === 4 ? AddressType.ipv4 : AddressType.ipv6, ...bytes),
    uint(2, port),
  ]);
}

/** A name that cannot be a host comes out empty. */
function readAddress(
  bytes: Buffer,
  offset: number,
): { endpoint: Endpoint; end: number } | "incomplete" | "unknown" {
  const type = bytes[offset];
  if (type === undefined) return "incomplete";
  const named = type === AddressType.name;
  if (!named && type !== AddressType.ipv4 && type !== AddressType.ipv6) return "unknown";

  const start = offset + (named ? 2 : 1);
  const portAt = start + (named ? (bytes[offset + 1] ?? 0) : type === AddressType.ipv4 ? 4 : 16);
  if (bytes.length < portAt + 2) return "incomplete";
  const host = named
    ? (parseHost(bytes.toString("latin1", start, portAt)) ?? "")
    : ipFromBytes(bytes.subarray(start, portAt));
  return { endpoint: { host, port: bytes.readUInt16BE(portAt) }, end: portAt + 2 };
}
