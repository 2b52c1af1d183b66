import { describe, expect, test } from "vitest";
import { encodeText } from "../../src/protocol/endpoint.js";
import { uint } from "../../src/protocol/fields.js";
import { Intent, joinProof, resumeProof, Verdict } from "../../src/protocol/handshake/greeting.js";
import { Budget } from "../../src/protocol/memory/budget.js";
import { Pool } from "../../src/protocol/memory/pool.js";
import { LaneNumbers } from "../../src/protocol/session/lane-numbers.js";
import { RecordType as Type } from "../../src/protocol/session/records.js";
import { encodeRequest } from "../../src/protocol/streams/request.js";
import { collect, context, FORWARD, linkedEnds } from "../helpers/simulation/ends.js";
import { hangUp } from "../helpers/simulation/network.js";
import { chunk, record, rogueClient, send } from "../helpers/simulation/rogue.js";

const OPEN = record(Type.open, 1, encodeRequest(FORWARD));

/** A server's session with a client that keeps no rule. `endings` has the message of its end. */
function victim(server = {}) {
  const ends = linkedEnds({ server: { lanes: 1, ...server } });
  const { limits } = context(ends.clock, { lanes: 1 });
  const rogue = rogueClient(ends, { features: 1, greet: () => ({ limits }) });
  const mux = ends.table.sessions[1];
  const endings = [];
  mux.onStream = collect;
  mux.session.observe({ onEnd: (ending) => endings.push(ending.message) });
  const say = (records, header = {}) => {
    send(rogue.link, chunk(records, header));
    ends.clock.run(5);
  };
  const greetWith = (prove, fields) => {
    const greet = ({ transcript }) => ({
      ...fields,
      proof: prove(rogue.secrets.resume, "client", transcript),
    });
    return rogueClient(ends, { sessionId: rogue.sessionId, features: 1, greet });
  };
  const resume = (received) => greetWith(resumeProof, { kind: Intent.resume, attempt: 2, received });
  const join = (lane) => greetWith(joinProof, { kind: Intent.join, lane });
  return { ...ends, mux, endings, say, resume, join };
}

describe("an impossible acknowledgement ends the session", () => {
  const IMPOSSIBLE = ["an impossible acknowledgement"];

  /** The server has sent several chunks, and the first is acknowledged. */
  function sending() {
    const ends = victim();
    ends.mux.open(FORWARD).write(Buffer.alloc(20_000));
    ends.clock.run(5);
    ends.say([], { received: 1 });
    expect(ends.endings).toEqual([]);
    return ends;
  }

  test("one that goes back", () => {
    const { say, endings } = sending();
    say([], { received: 0 });
    expect(endings).toEqual(IMPOSSIBLE);
  });

  test.each([0, 1000])("a resume that gives a count of %i", (received) => {
    const { resume, endings } = sending();
    resume(received);
    expect(endings).toEqual(IMPOSSIBLE);
  });

  test("one for a chunk that was sent on the link before, and not yet on this one", () => {
    const ends = sending();
    // It comes just behind the greeting, when the server's own greeting still fills the new link.
    ends.clock.after(0.5, () => (ends.links.at(-1).down.blocks = () => true));
    ends.clock.after(2.5, () => send(ends.links.at(-1).client, chunk([], { received: 2 })));
    ends.resume(1);
    expect(ends.endings).toEqual(IMPOSSIBLE);
  });
});

test("a data record behind an end at is a violation, even within its length", () => {
  const { say, endings } = victim();
  say([OPEN, record(Type.endAt, 1, uint(6, 5)), record(Type.data, 1, Buffer.of(1))]);
  expect(endings).toEqual(["data after the end of a stream"]);
});

test("a plain end is no violation on a stream that this side has reset, whose data it has ignored", () => {
  const { say, endings, mux } = victim();
  say([OPEN, record(Type.piece, 1, Buffer.concat([uint(6, 1), Buffer.of(2)]))]);
  [...mux.streams][0].reset();
  say([record(Type.data, 1, Buffer.of(1, 2)), record(Type.end, 1)]);
  expect(endings).toEqual([]);
});

describe("a join is refused", () => {
  test("while its session has no link", () => {
    const ends = victim();
    hangUp(ends.links[1].server);
    expect(ends.join(1).answer.kind).toBe(Verdict.joinRefused);
  });

  test("while the budget is full, and its number is spent", () => {
    const budget = new Budget(1 << 20);
    const { join } = victim({ budget });
    budget.hold(1 << 20);
    const verdicts = [join(1).answer.kind];
    budget.hold(-(1 << 20));
    expect([...verdicts, join(1).answer.kind, join(2).answer.kind]).toEqual([3, 3, 0]);
  });

  test("while a client that does not read has yet to be told of as many closed lanes as it may have", () => {
    const ends = victim();
    Object.assign(ends.links[1].down, { blocks: () => true, busyUntil: 30_000 });
    ends.say([], { flags: 2 });
    hangUp(ends.join(1).link);
    expect([ends.join(2).answer.kind, ends.mux.session.lanes]).toEqual([Verdict.joinRefused, 0]);
  });
});

test("a lane number is good once, and neither 0 nor one that is 256 below the highest", () => {
  const numbers = new LaneNumbers();
  expect([0, 300, 300, 45, 44].map((number) => numbers.claim(number))).toEqual([
    false,
    true,
    false,
    true,
    false,
  ]);
  for (let number = 301; number <= 2000; number++) numbers.claim(number);
  expect([1, 300, 1744, 1745, 2000].filter((number) => numbers.claim(number))).toEqual([]);
});

test("no stream is opened past the peer's limit, in a drain, or once the session has ended", () => {
  const { client } = linkedEnds({ server: { maxStreams: 1 } });
  const steps = [() => client.open(FORWARD), () => client.drain(), () => client.session.end("closed")];
  const refusals = steps.map((step) => {
    step();
    return client.open(FORWARD);
  });
  expect(refusals).toEqual(["stream_limit", "shutting_down", "session_lost"]);
});

test("a full budget promises no credit", () => {
  const budget = new Budget(1 << 20);
  expect(budget.promisable(0, 0)).toBeGreaterThan(0);
  budget.hold(1 << 20);
  expect(budget.promisable(0, 1 << 20)).toBe(0);
});

test("a pool keeps 8 MiB for reuse, and no more", () => {
  const pool = new Pool(4 << 20);
  const given = [1, 2, 3].map(() => pool.take());
  for (const buffer of given) pool.give(buffer);
  expect(given.map(() => given.includes(pool.take()))).toEqual([true, true, false]);
});

test.each(["a b", "é", "x".repeat(256)])("a name that the wire cannot carry is not sent: %#", (name) => {
  expect(() => encodeText(name)).toThrow(RangeError);
});
