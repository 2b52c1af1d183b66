import { describe, expect, test } from "vitest";
import { uint } from "../../src/protocol/fields.js";
import { Intent, joinProof, resumeProof, Verdict } from "../../src/protocol/handshake/greeting.js";
import { Budget } from "../../src/protocol/memory/budget.js";
import { RecordType as Type } from "../../src/protocol/session/records.js";
import { encodeRequest } from "../../src/protocol/streams/request.js";
import { bytesOf } from "../helpers/random.js";
import { collect, context, FORWARD, linkedEnds, serverEnd } from "../helpers/simulation/ends.js";
import { connection, hangUp } from "../helpers/simulation/network.js";
import { across } from "../helpers/simulation/paths.js";
import { chunk, record, rogueClient, send } from "../helpers/simulation/rogue.js";
import { download, rateOf, silence, timeUntil, upload } from "../helpers/simulation/traffic.js";

// All times here are simulated, and rates are in bytes a millisecond.

const LOSSY = { lossy: 130 };
const lanesOf = ({ client, server }) => [client.session.lanes, server.session.lanes];
const openLanes = ({ links }) => links.slice(1).filter((link) => !link.client.closed);

function withLanes(options = {}) {
  const ends = across({ ...LOSSY, ...options });
  const progress = download(ends);
  ends.clock.run(4000);
  expect(lanesOf(ends)).toEqual([8, 8]);
  return { ...ends, progress };
}

describe("how many lanes a session gets", () => {
  test.each([download, upload])(
    "under loss, all of them within 3 s, and the rate of as many connections",
    (start) => {
      const ends = across(LOSSY);
      const progress = start(ends);
      expect(timeUntil(ends.clock, () => ends.client.session.lanes === 8)).toBeLessThan(3000);
      expect(rateOf(ends.clock, progress, 500, 3000)).toBeGreaterThan(6 * LOSSY.lossy);
      expect(ends.links.length).toBe(9);
    },
  );

  test.each([
    ["a clean path has one, across a probe too", {}, 1],
    ["a thin path that is full has one", { rate: 100, ...LOSSY }, 1],
    ["a short path has none", { roundTrip: 0.2, rate: 1500 }, 0],
    ["the client's limit holds", { ...LOSSY, client: { lanes: 3 } }, 3],
    ["the server's limit holds", { ...LOSSY, server: { lanes: 2 } }, 2],
    ["0 turns them off", { ...LOSSY, server: { lanes: 0 } }, 0],
    ["a peer that does not know of them has none", { ...LOSSY, features: 0 }, 0],
    ["cover traffic has none", { client: { coverRate: 100 }, server: { coverRate: 100 } }, 0],
  ])("%s", (_name, options, expected) => {
    const ends = across(options);
    const progress = download(ends);
    ends.clock.run(13_000);
    expect([ends.links.length - 1, ...lanesOf(ends)]).toEqual([expected, expected, expected]);
    expect(progress.total).toBeGreaterThan(1_000_000);
  });

  test("lanes that carry nothing are closed", () => {
    const ends = withLanes();
    ends.progress.paused = true;
    ends.clock.run(25_000);
    expect([...lanesOf(ends), ends.links[0].client.closed]).toEqual([0, 0, false]);
  });

  test("joins that reach another server are tried less and less often, and the session carries on", () => {
    let elsewhere;
    let joins = 0;
    const dialLane = (done) =>
      ends.clock.after(1, () => {
        const link = connection(ends.clock);
        elsewhere.handshake.admit(link.server);
        joins++;
        done(link.client);
      }).cancel;
    const ends = across({ ...LOSSY, dialLane });
    elsewhere = serverEnd(context(ends.clock, { lanes: 8 }));
    expect(rateOf(ends.clock, download(ends), 0, 60_000)).toBeGreaterThan(100);
    expect([joins, elsewhere.table.sessions.length, ends.links.length]).toEqual([8, 0, 1]);
  });
});

test("beside a download under loss, a new stream is answered in about one round trip", () => {
  const ends = withLanes();
  const got = collect(ends.client.open(FORWARD));
  expect(timeUntil(ends.clock, () => got.ending)).toBeLessThan(110);
});

test("a thin way back gets few acknowledgements, so the download fills its own direction", () => {
  const ends = across({ rate: 1000, upRate: 10, roundTrip: 2 });
  expect(rateOf(ends.clock, download(ends), 8000, 8000)).toBeGreaterThan(800);
});

describe("a lane's trouble ends neither a stream nor the session", () => {
  test.each([
    ["one goes silent", (ends) => silence(openLanes(ends)[3])],
    [
      "one is cut, and only the client knows",
      (ends) => [silence, (link) => hangUp(link.client)].map((act) => act(ends.links[2])),
    ],
    ["all go silent", (ends) => openLanes(ends).forEach(silence)],
    ["all are cut", (ends) => openLanes(ends).map((link) => hangUp(link.server))],
  ])("%s", (_name, trouble) => {
    const ends = withLanes();
    trouble(ends);
    expect(rateOf(ends.clock, ends.progress, 3000, 2000)).toBeGreaterThan(5 * LOSSY.lossy);
    expect([...lanesOf(ends), ends.links[0].client.closed, ends.progress.reset]).toEqual([
      8,
      8,
      false,
      undefined,
    ]);
  });

  test("a main link that goes silent takes its lanes with it, and the next one gets new ones", () => {
    const ends = withLanes();
    const old = openLanes(ends);
    silence(ends.links[0]);
    expect(rateOf(ends.clock, ends.progress, 12_000, 2000)).toBeGreaterThan(5 * LOSSY.lossy);
    expect(old.filter((link) => !link.server.closed)).toEqual([]);
  });

  test("a stream whose end overtakes its data ends behind the last byte, and a drain waits for it", () => {
    const ends = withLanes();
    const bytes = bytesOf("overtaken", 60_000);
    ends.progress.stream.reset();
    ends.clock.run(2000);
    let sender;
    ends.server.onStream = (stream) => (sender = stream);
    const stream = ends.client.open(FORWARD);
    const got = collect(stream);
    stream.end();
    ends.clock.run(500);

    for (const { down } of openLanes(ends).slice(0, 2)) down.dead = true;
    collect(sender);
    sender.write(bytes);
    sender.end();
    ends.server.drain();
    ends.clock.run(400);
    expect([stream.inbound.state, got.ending]).toEqual(["gapped", undefined]);
    ends.clock.run(10_000);
    expect([got.ending, got.bytes().equals(bytes), sender.failure]).toEqual(["end", true, undefined]);
    expect(ends.server.session.state).toBe("ended");
  });
});

describe("with lanes up", () => {
  /** The two ends of a stream whose client has ended its side. */
  function openOne(ends) {
    let sender;
    ends.server.onStream = (stream) => (sender = stream);
    const stream = ends.client.open(FORWARD);
    const got = collect(stream);
    stream.end();
    ends.clock.run(500);
    collect(sender);
    return { sender, stream, got };
  }

  test.each([0, 30])("a reset %i ms behind an answer does not overtake it", (delay) => {
    const ends = withLanes();
    const { sender, got } = openOne(ends);
    sender.write(Buffer.alloc(20_000));
    if (delay > 0) ends.clock.run(delay);
    sender.reset();
    ends.clock.run(2000);
    expect([got.bytes().length, got.ending]).toEqual([20_000, "reset"]);
  });

  test("a session that ends just as a stream has arrived whole resets it at neither end", () => {
    const ends = withLanes();
    const { sender, stream, got } = openOne(ends);
    sender.write(Buffer.alloc(20_000));
    sender.end();
    ends.clock.run(2000, () => got.ending);
    expect(stream.inbound.state).toBe("owing");
    ends.client.session.end("closed");
    ends.clock.run(2000);
    expect([got.ending, stream.failure, sender.failure]).toEqual(["end", undefined, undefined]);
  });
});

describe("a join", () => {
  const join = (ends, fields = {}, options = {}) => {
    const { id, resumeSecret } = ends.client.session.terms;
    const greet = ({ transcript }) => ({
      kind: Intent.join,
      lane: 1,
      proof: (fields.proofBy ?? joinProof)(resumeSecret, "client", transcript),
      ...fields,
    });
    return rogueClient(ends, { sessionId: id, greet, features: 1, ...options });
  };
  const quiet = (server = {}) => linkedEnds({ client: { lanes: 2 }, server: { lanes: 2, ...server } });

  test("is accepted in any order, once for each number, up to the limit, and is no resume", () => {
    const ends = quiet();
    const events = [];
    ends.server.session.observe({ onAttach: () => events.push("up"), onDetach: () => events.push("down") });
    const verdicts = [7, 7, 3, 9].map((lane) => join(ends, { lane }).answer.kind);
    expect(verdicts).toEqual([Verdict.accepted, Verdict.joinRefused, Verdict.accepted, Verdict.joinRefused]);
    expect([ends.server.session.lanes, events]).toEqual([2, []]);
  });

  test.each([
    ["for another attempt", { attempt: 2 }, {}, Verdict.joinRefused],
    ["for an unknown session", {}, { sessionId: Buffer.alloc(16) }, Verdict.unknownSession],
    ["with a resume's proof", { proofBy: resumeProof }, {}, undefined],
    ["with another chunk size", {}, { chunkSize: 512 }, undefined],
    ["without the feature", {}, { features: 0 }, undefined],
  ])("%s ends only itself", (_name, fields, options, verdict) => {
    const ends = quiet();
    expect(join(ends, fields, options).answer?.kind).toBe(verdict);
    expect([ends.table.sessions.length, ends.server.session.lanes, ends.links[0].server.closed]).toEqual([
      1,
      0,
      false,
    ]);
  });

  test("gives a lane that the server closes after an idle minute", () => {
    const ends = quiet();
    const { link } = join(ends);
    expect(timeUntil(ends.clock, () => link.closed)).toBeCloseTo(60_000, -3.1);
  });

  test("is refused while descriptors are short", () => {
    const ends = quiet();
    ends.server.context.roomForLane = () => false;
    expect(join(ends).answer.kind).toBe(Verdict.joinRefused);
  });

  test.each([
    ["a record that is no piece", chunk([record(Type.drain, 0)]), false],
    ["a ping", chunk([], { flags: 2 }), false],
    ["the session's end", chunk([]), true],
    ["a count of chunks that were never sent", chunk([], { received: 1 }), false],
  ])("gives a lane, on which %s is a violation", (_name, plain, final) => {
    const ends = quiet();
    const endings = [];
    ends.server.session.observe({ onEnd: (ending) => endings.push(ending.name) });
    send(join(ends).link, plain, final);
    ends.clock.run(100);
    expect(endings).toEqual(["ProtocolError"]);
  });
});

describe("a peer that sends pieces as it likes", () => {
  const open = record(Type.open, 1, encodeRequest(FORWARD));
  const piece = (offset, text) => record(Type.piece, 1, Buffer.concat([uint(6, offset), Buffer.from(text)]));
  const endAt = (length) => record(Type.endAt, 1, uint(6, length));

  function victim() {
    const budget = new Budget(1 << 29);
    const ends = linkedEnds({ server: { lanes: 8, budget } });
    const rogue = rogueClient(ends, { features: 1 });
    const mux = ends.table.sessions[1];
    const seen = { budget, mux, got: undefined, ending: undefined };
    mux.onStream = (stream) => (seen.got = collect(stream));
    mux.session.observe({ onEnd: (ending) => (seen.ending = ending.message) });
    const say = (...records) => {
      send(rogue.link, chunk(records));
      ends.clock.run(5);
    };
    say(open);
    return [say, seen];
  }

  test("has each byte delivered once and in order, and the end behind them", () => {
    const [say, seen] = victim();
    say(piece(6, "ghi"), endAt(9), piece(4, "efg"), piece(0, "ab"), piece(0, "ab"));
    expect([String(seen.got.bytes()), seen.got.ending]).toEqual(["ab", undefined]);
    say(piece(1, "bcde"));
    expect([String(seen.got.bytes()), seen.got.ending]).toEqual(["abcdefghi", "end"]);
  });

  test("gets only the unbroken prefix delivered ahead of its reset", () => {
    const [say, seen] = victim();
    say(piece(0, "ab"), piece(3, "de"), record(Type.reset, 1, uint(1, 0)));
    expect([String(seen.got.bytes()), seen.got.ending]).toEqual(["ab", "reset"]);
  });

  test.each([
    ["overran its credit", [piece(65_536, "x")]],
    ["overran its credit", [endAt(65_537)]],
    ["after the end", [endAt(3), piece(3, "x")]],
    ["after the end", [piece(3, "x"), endAt(3)]],
    ["ended twice", [endAt(3), endAt(3)]],
    ["no length behind pieces", [piece(3, "x"), record(Type.end, 1)]],
    ["no offset", [record(Type.piece, 1, Buffer.alloc(5))]],
    ["not asked for", [record(Type.confirm, 1)]],
  ])("ends its session: %s", (message, records) => {
    const [say, seen] = victim();
    say(...records);
    expect([seen.ending, seen.got.ending, seen.budget.held]).toEqual([
      expect.stringContaining(message),
      "session_lost",
      0,
    ]);
  });

  test("pins little with single scattered bytes, and past 4,096 gaps loses that stream alone", () => {
    const [say, seen] = victim();
    let most = 0;
    for (let first = 0; seen.got.ending === undefined && first < 5000; first += 64) {
      expect(first).toBeLessThanOrEqual(4096);
      say(...Array.from({ length: 64 }, (_, index) => piece(1 + 12 * (first + index), "x")));
      most = Math.max(most, seen.budget.held);
    }
    expect(most).toBeLessThanOrEqual(65_536 + 4096 * 16);
    expect([seen.got.ending, seen.mux.session.state]).toEqual(["buffer_limit", "attached"]);
    expect(seen.budget.held).toBe(2048);
  });
});
