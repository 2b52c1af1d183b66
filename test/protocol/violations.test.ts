import { describe, expect, test } from "vitest";
import { uint } from "../../src/protocol/fields.js";
import { Intent, resumeProof, Verdict } from "../../src/protocol/handshake/greeting.js";
import { RecordType as Type } from "../../src/protocol/session/records.js";
import { encodeRequest } from "../../src/protocol/streams/request.js";
import { collect, echo, FORWARD, linkedEnds } from "../helpers/simulation/ends.js";
import { chunk, record, rogueClient, send } from "../helpers/simulation/rogue.js";

const open = (id) => record(Type.open, id, encodeRequest(FORWARD));
const data = (id, size) => record(Type.data, id, Buffer.alloc(size));

function stillEchoes({ clock, client, server }) {
  echo(server);
  const stream = client.open(FORWARD);
  const got = collect(stream);
  stream.write(Buffer.from("unharmed"));
  clock.run(1000);
  return String(got.bytes()) === "unharmed";
}

test.each([
  ["overran its credit", chunk([open(1), data(1, 600), data(1, 401)])],
  ["overran its credit", chunk([open(1), record(Type.refund, 1, uint(4, 1001))])],
  ["too many streams", chunk([open(1), open(3), open(5)])],
  ["unknown type", chunk([record(10, 1)])],
  ["unknown type", chunk([record(0, 1)])],
  ["unknown flag", chunk([], { flags: 8 })],
  ["impossible acknowledgement", chunk([], { received: 1 })],
  ["overrun their chunk", chunk([], { length: 2040 })],
  ["header is cut short", chunk([open(1)], { length: 8 })],
  ["body is cut short", chunk([open(1)], { length: 10 })],
  ["out of order", chunk([open(2)])],
  ["out of order", chunk([open(3), open(3)])],
  ["never opened", chunk([data(1, 1)])],
  ["after the end", chunk([open(1), record(Type.end, 1), data(1, 1)])],
  ["ended twice", chunk([open(1), record(Type.end, 1), record(Type.end, 1)])],
  ["impossible amount of credit", chunk([open(1), record(Type.credit, 1, uint(4, 2 ** 32 - 1))])],
  ["not asked for", chunk([open(1), record(Type.reply, 1, Buffer.alloc(3))])],
  ["after a drain", chunk([record(Type.drain, 0), open(1)])],
  ["not printable", chunk([record(Type.open, 1, Buffer.of(1, 1, 0x1b))])],
  ["before its last field", chunk([record(Type.open, 1, Buffer.of(2, 9))])],
])("a key holder ends its own session and no other: %s", (message, plain) => {
  const ends = linkedEnds({ server: { initialCredit: 1000, maxStreams: 2 } });
  const rogue = rogueClient(ends);
  const victim = ends.table.sessions[1];
  const endings = [];
  victim.onStream = () => {};
  victim.session.observe({ onEnd: (ending) => endings.push(ending) });
  send(rogue.link, plain);
  ends.clock.run(100);

  expect(endings).toMatchObject([{ name: "ProtocolError", message: expect.stringContaining(message) }]);
  expect([ends.table.sessions.length, victim.context.budget.held]).toEqual([1, 0]);
  expect(stillEchoes(ends)).toBe(true);
});

test("a request from a later release resets its stream, and the session goes on", () => {
  const ends = linkedEnds();
  const rogue = rogueClient(ends);
  send(rogue.link, chunk([record(Type.open, 1, Buffer.of(200, 1, 2, 3))]));
  ends.clock.run(100);
  expect([rogue.chunks, ends.table.sessions[1].session.state]).toEqual([1, "attached"]);
});

test("pings from a peer that does not read queue nothing", () => {
  const ends = linkedEnds();
  const rogue = rogueClient(ends);
  const { down } = ends.links[1];
  Object.assign(down, { blocks: () => true, busyUntil: 60_000 });
  const before = down.sent;
  for (let count = 0; count < 500; count++) {
    send(rogue.link, chunk([], { flags: 3 }));
    ends.clock.run(5);
  }
  expect(down.sent - before).toBe(2065);
});

describe("holding the key and seeing the id is not enough to take a session over", () => {
  const proofFor = ({ client }, { transcript }) =>
    resumeProof(client.session.terms.resumeSecret, "client", transcript);

  test.each([
    ["a new session with its id", () => ({})],
    ["a resume with no proof", () => ({ kind: Intent.resume, attempt: 9 })],
    [
      "a proof under the new link's secret",
      (_, { resume, transcript }) => ({
        kind: 1,
        attempt: 9,
        proof: resumeProof(resume, "client", transcript),
      }),
    ],
    [
      "a true proof with an old attempt number",
      (ends, secrets) => ({ kind: 1, attempt: 1, proof: proofFor(ends, secrets) }),
    ],
    [
      "a greeting of an unknown kind",
      (ends, secrets) => ({ kind: 7, attempt: 9, proof: proofFor(ends, secrets) }),
    ],
  ])("%s ends only that link", (_name, greet) => {
    const ends = linkedEnds();
    const rogue = rogueClient(ends, {
      sessionId: ends.client.session.terms.id,
      greet: (secrets) => greet(ends, secrets),
    });
    expect([rogue.answer, rogue.link.closed, ends.links[0].server.closed]).toEqual([undefined, true, false]);
    expect(stillEchoes(ends)).toBe(true);
  });

  test("but a true proof with a higher attempt number replaces the link", () => {
    const ends = linkedEnds();
    const greet = (secrets) => ({ kind: Intent.resume, attempt: 2, proof: proofFor(ends, secrets) });
    const rogue = rogueClient(ends, { sessionId: ends.client.session.terms.id, greet });
    expect([rogue.answer.kind, ends.links[0].server.closed]).toEqual([Verdict.accepted, true]);
  });

  test("and a resume never creates a session", () => {
    const ends = linkedEnds();
    const rogue = rogueClient(ends, { greet: () => ({ kind: Intent.resume }) });
    expect([rogue.answer.kind, ends.table.sessions.length]).toEqual([Verdict.unknownSession, 1]);
  });
});
