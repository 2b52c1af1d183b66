import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { encodeGreeting, Intent, joinProof } from "../../src/protocol/handshake/greeting.js";
import { Budget } from "../../src/protocol/memory/budget.js";
import { padChunk, stampChunk } from "../../src/protocol/session/chunk.js";
import { RecordWriter } from "../../src/protocol/session/records.js";
import { writeReport } from "../../src/protocol/session/report.js";
import { Outbound } from "../../src/protocol/streams/outbound.js";
import { int, KDF, record } from "../helpers/reference.js";

const DOCUMENT = readFileSync("docs/protocol.md", "utf8");
const vector = (name) => Buffer.from(new RegExp(`^${name} +([0-9a-f]+)$`, "m").exec(DOCUMENT)[1], "hex");
const join = (...parts) => Buffer.concat(parts);

// Each vector is held against the document's own rules, and against the product.

test("the join's proof and greeting", () => {
  const transcript = Buffer.alloc(32, 0x88);
  const proof = joinProof(vector("resume secret"), "client", transcript);
  expect([proof, KDF(vector("resume secret"), "client join", transcript)]).toEqual([
    vector("client join proof"),
    proof,
  ]);

  const limits = { initialCredit: 65_536, maxStreams: 16_384, resumeTimeout: 60_000, coverRate: 0, lanes: 8 };
  const greeting = encodeGreeting(
    { kind: Intent.join, attempt: 1, received: 0, limits, proof, lane: 3 },
    512,
    1,
  );
  const fields = [int(1, 2), int(6, 1), int(6, 0), int(4, 65_536), int(4, 16_384), int(4, 60_000), int(4, 0)];
  expect([vector("join, to its proof"), vector("join, behind its proof")]).toEqual([
    join(...fields),
    join(int(1, 8), int(4, 3)),
  ]);
  expect(greeting).toEqual(
    Buffer.concat([vector("join, to its proof"), proof, vector("join, behind its proof")], 512),
  );
});

test("a piece, and the end behind it", () => {
  const outbound = new Outbound(new Budget(1 << 20), 100);
  outbound.offset = 70_000;
  outbound.push(Buffer.from("hi"), 2);
  outbound.end();
  const writer = new RecordWriter().over(Buffer.alloc(512), 0);
  outbound.writeData(writer, 1, true, 100);
  outbound.writeTail(writer, 1);
  const expected = [record(10, 1, int(6, 70_000), "hi"), record(11, 1, int(6, 70_002))];
  expect([vector("piece record"), vector("end at record")]).toEqual(expected);
  expect(writer.chunk.subarray(0, writer.offset)).toEqual(join(...expected));
});

test("a report", () => {
  const chunk = Buffer.alloc(512);
  padChunk(chunk, 9);
  stampChunk(chunk, 8, 2);
  writeReport(chunk, { time: 1000, counts: [{ number: 3, received: 1 }] });
  const expected = join(int(1, 8), int(6, 2), int(2, 0), int(6, 1000), int(1, 1), int(4, 3), int(6, 1));
  expect([vector("report, to its padding"), chunk]).toEqual([expected, Buffer.concat([expected], 512)]);
});
