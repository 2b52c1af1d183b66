import fc from "fast-check";
import { expect, test } from "vitest";
import { isHost } from "../../src/net/address.js";
import { parseIp } from "../../src/net/ip.js";
import { encodeEndpoint } from "../../src/protocol/endpoint.js";
import { ProtocolError } from "../../src/protocol/errors.js";
import { connectDecoder } from "../../src/proxy/http-connect.js";
import { encodeProxyHeader, proxyHeaderDecoder } from "../../src/proxy/proxy-header.js";
import { ProxyRefusal } from "../../src/proxy/request.js";
import * as socks from "../../src/proxy/socks.js";
import { socks4Decoder } from "../../src/proxy/socks4.js";
import { decodeSplit } from "../helpers/decode.js";
import { anyBytes, anyPort, damaged, readSizes } from "../helpers/fuzzed-input.js";
import {
  concat,
  httpConnect,
  socks4Request,
  socksDatagram,
  socksLogin,
  socksRequest,
} from "../helpers/proxy.js";

const RUNS = { seed: 1928, numRuns: process.env.SOAK ? 60_000 : 300 };

const ip = fc.oneof(fc.ipV4(), fc.ipV6());
const name = fc.stringMatching(/^[a-z][a-z0-9-]{0,20}(\.[a-z]{1,9}){0,3}$/);
const endpoint = fc.record({ host: fc.oneof(ip, name), port: anyPort });
const origin = (host) => {
  const end = fc.record({ host, port: anyPort });
  return fc.record({ source: end, destination: end });
};

const authority = fc.oneof(
  fc.ipV4(),
  name,
  fc.ipV6().map((host) => `[${host}]`),
  fc.integer({ min: 1, max: 400 }).map((length) => `[::1%${"z".repeat(length)}]`),
);
const header = fc.oneof(
  anyBytes(30).map((bytes) => `Proxy-Authorization: Basic ${bytes.toString("base64")}`),
  fc.string().map((text) => `X: ${text}`),
  fc.integer({ min: 16_300, max: 16_400 }).map((length) => "x".repeat(length)),
);
const version1 = (family, host) =>
  origin(host).map(
    ({ source, destination }) =>
      `PROXY ${family} ${source.host} ${destination.host} ${source.port} ${destination.port}\r\n`,
  );

/** What a parser lets through goes into an open record, which must not throw. */
function expectSendable(endpoint) {
  expect(isHost(endpoint.host)).toBe(true);
  expect(encodeEndpoint(endpoint)).toHaveLength(endpoint.host.length + 3);
}

test.each([
  {
    parser: "SOCKS methods",
    decoder: () => socks.methodsDecoder,
    messages: anyBytes(255).map((methods) => concat([5, methods.length], methods)),
  },
  {
    parser: "SOCKS credentials",
    decoder: () => socks.credentialsDecoder,
    messages: fc.tuple(anyBytes(255), anyBytes(255)).map((pair) => socksLogin(...pair)),
  },
  {
    parser: "a SOCKS request",
    decoder: () => socks.requestDecoder,
    messages: fc.tuple(fc.nat(4), endpoint).map((request) => socksRequest(...request)),
    check: ({ command, endpoint }) => command === "udp" || expectSendable(endpoint),
  },
  {
    parser: "a SOCKS4 request",
    decoder: () => socks4Decoder,
    messages: fc
      .tuple(endpoint, fc.string({ maxLength: 260, size: "max" }))
      .map((request) => socks4Request(...request)),
    check: ({ endpoint }) => expectSendable(endpoint),
  },
  {
    parser: "HTTP CONNECT",
    decoder: connectDecoder,
    messages: fc
      .tuple(authority, anyPort, fc.array(header, { maxLength: 1 }))
      .map(([host, port, headers]) => httpConnect(`${host}:${port}`, ...headers)),
    check: (head) => head === "plain" || expectSendable(head.endpoint),
  },
  {
    parser: "a PROXY header",
    decoder: () => proxyHeaderDecoder,
    messages: fc.oneof(origin(ip).map(encodeProxyHeader), version1("TCP4", fc.ipV4()), version1("TCP6", ip)),
    refusal: ProtocolError,
    check: (origin) => Object.values(origin ?? {}).forEach(expectSendable),
  },
])("damaged input to $parser has one outcome however it is split, and raises only a refusal", (row) => {
  const { decoder, messages, refusal = ProxyRefusal, check } = row;
  const plain = ({ frames, unread, error }) => JSON.stringify([frames, unread, error?.message, error?.reply]);
  fc.assert(
    fc.property(damaged(messages), anyBytes(8), readSizes, (message, payload, sizes) => {
      const wire = concat(message, payload);
      const whole = decodeSplit(decoder(), wire);
      if (whole.error) expect(whole.error).toBeInstanceOf(refusal);
      for (const frame of whole.frames) check?.(frame);
      expect(plain(decodeSplit(decoder(), wire, sizes))).toBe(plain(whole));
    }),
    RUNS,
  );
});

test("a damaged SOCKS datagram is dropped, or has a sound host and the datagram's tail for its payload", () => {
  const datagrams = fc.tuple(endpoint, anyBytes(20)).map((datagram) => socksDatagram(...datagram));
  fc.assert(
    fc.property(damaged(datagrams), (wire) => {
      const parsed = socks.parseUdpDatagram(wire);
      if (parsed === undefined) return;
      expectSendable(parsed.endpoint);
      const headerBytes = { 1: 10, 3: 7 + wire[4], 4: 22 }[wire[3]];
      expect([wire[2], parsed.payload]).toEqual([0, wire.subarray(headerBytes)]);
    }),
    RUNS,
  );
});

test("any origin survives a version 2 header", () =>
  fc.assert(
    fc.property(origin(ip.map((host) => parseIp(host).toString())), (sent) => {
      expect(decodeSplit(proxyHeaderDecoder, encodeProxyHeader(sent)).frames).toEqual([sent]);
    }),
    RUNS,
  ));
