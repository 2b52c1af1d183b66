import fc from "fast-check";
import { expect, test } from "vitest";
import { FrameReader } from "../../src/framing/frame-reader.js";
import { visitDecoder } from "../../src/sites/visit.js";
import { cutInto, inRecords, realClientHello, vector } from "../helpers/client-hello.js";
import { anyBytes, anyPort, damaged, readSizes } from "../helpers/fuzzed-input.js";

const runs = { seed: 1, numRuns: process.env.SOAK ? 200_000 : 300 };

/** The visit, or the name of the error, or `undefined` if it wants more. Every byte must stay in the buffer. */
function read(wire, sizes = [wire.length]) {
  const [reader, decoder] = [new FrameReader(), visitDecoder()];
  let fed = 0;
  for (const piece of cutInto(wire, sizes)) {
    reader.push(piece);
    fed += piece.length;
    let visit;
    try {
      visit = reader.next(decoder);
    } catch (error) {
      return error.name;
    }
    if (visit === undefined) continue;
    expect(reader.takeUnread().equals(wire.subarray(0, fed))).toBe(true);
    return visit;
  }
  return undefined;
}

const extension = (type, body) => Buffer.concat([Buffer.of(type >> 8, type & 255), vector(2, body)]);
const serverName = (...names) => extension(0, vector(2, ...names.flatMap((name) => [[0], vector(2, name)])));
const hello = (...extensions) =>
  Buffer.concat([
    Buffer.of(1),
    vector(
      3,
      [3, 3],
      Buffer.alloc(32),
      vector(1),
      vector(2, [19, 1]),
      vector(1, [0]),
      vector(2, ...extensions),
    ),
  ]);
const request = (headers) => Buffer.from(`GET / HTTP/1.1\r\n${headers}\r\n\r\n`, "latin1");

const names = fc.domain().filter((name) => name.length <= 253);
const spelt = fc.tuple(fc.mixedCase(names), fc.constantFrom("", ".")).map(([name, dot]) => ({
  sent: name + dot,
  name: name.toLowerCase(),
}));
const others = fc.array(
  fc.tuple(fc.integer({ min: 1, max: 65_535 }), anyBytes(400)).map(([type, body]) => extension(type, body)),
  { maxLength: 4 },
);
const hellos = fc.tuple(spelt, others, others, readSizes).map(([{ sent, name }, before, after, sizes]) => ({
  wire: inRecords(hello(...before, serverName(sent), ...after), sizes),
  visit: { scheme: "https", name },
}));
const requests = fc
  .tuple(spelt, fc.option(anyPort), fc.mixedCase(fc.constant("host")), fc.constantFrom("", " ", "\t "))
  .map(([{ sent, name }, port, field, space]) => ({
    wire: request(`X-Host: other.test\r\n${field}:${space}${sent}${port === null ? "" : `:${port}`}${space}`),
    visit: { scheme: "http", name },
  }));
const visits = fc.oneof(hellos, requests);

test("the name is found however records and reads cut it, whatever follows, and not before it is whole", () => {
  const property = fc.property(visits, readSizes, anyBytes(50), ({ wire, visit }, sizes, behind) => {
    expect(read(Buffer.concat([wire, behind]), sizes)).toEqual(visit);
    expect(read(wire.subarray(0, -1), sizes)).toBeUndefined();
  });
  fc.assert(property, runs);
});

test("damaged input has one outcome however it is cut: a plain name, none, a refusal, or a wait", () => {
  const property = fc.property(damaged(visits.map(({ wire }) => wire)), readSizes, (wire, sizes) => {
    const outcome = read(wire, sizes);
    expect(outcome).toEqual(read(wire));
    if (typeof outcome === "string") expect(outcome).toMatch(/^(ProtocolError|BadRequest)$/);
    else expect(outcome?.name ?? "none").toMatch(/^[a-z0-9_.-]{1,253}$/);
  });
  fc.assert(property, runs);
});

test("a real client's hello is read with one byte in each record and each read", async () => {
  const message = (await realClientHello("Photos.Example.test")).subarray(5);
  expect(read(inRecords(message, [1]), [1])).toEqual({ scheme: "https", name: "photos.example.test" });
  expect(read(await realClientHello())).toEqual({ scheme: "https", name: undefined });
});

test.each([
  [
    "two name extensions",
    inRecords(hello(serverName("a.test"), serverName("b.test")), [999]),
    "ProtocolError",
  ],
  ["two names", inRecords(hello(serverName("a.test", "b.test")), [999]), "ProtocolError"],
  ["an empty record", Buffer.of(22, 3, 1, 0, 0), "ProtocolError"],
  ["a hello that claims 16 MiB", Buffer.of(22, 3, 1, 0, 4, 1, 255, 255, 255), "ProtocolError"],
  ["too many records", inRecords(hello(extension(21, Buffer.alloc(5000))), [1]), "ProtocolError"],
  ["a head without end", Buffer.from(`GET /${"x".repeat(70_000)}`), "BadRequest"],
  ["too many lines", request("A: b\r\n".repeat(300)), "BadRequest"],
  ["a folded line", request("A: b\r\n Host: a.test"), "BadRequest"],
  ["two Host lines", request("Host: a.test\r\nHost: b.test"), { scheme: "http", name: undefined }],
  ["a wildcard for a name", request("Host: *.a.test"), { scheme: "http", name: undefined }],
])("%s reaches no site", (_, wire, outcome) => {
  expect(read(wire, [7])).toEqual(outcome);
});
