import { describe, expect, test } from "vitest";
import { kemKeyPair } from "../../../src/crypto/sodium.js";
import { fixedSize } from "../../../src/framing/fixed-size.js";
import { MissingPreamble } from "../../../src/protocol/errors.js";
import { Intent, joinProof, resumeProof, Verdict } from "../../../src/protocol/handshake/greeting.js";
import { sealClientHello } from "../../../src/protocol/handshake/hello.js";
import { bytesOf } from "../../helpers/random.js";
import { SimulatedClock } from "../../helpers/simulation/clock.js";
import {
  clientEnd,
  collect,
  context,
  echo,
  FORWARD,
  KEY,
  linkedEnds,
  serverEnd,
} from "../../helpers/simulation/ends.js";
import { connection, hangUp } from "../../helpers/simulation/network.js";
import { rogueClient } from "../../helpers/simulation/rogue.js";

const hello = (fields = {}) =>
  sealClientHello(KEY, {
    versions: 1,
    features: 0,
    chunkSize: 2048,
    sessionId: Buffer.alloc(16),
    kemPublicKey: kemKeyPair().publicKey,
    ...fields,
  });

/** A server on its own. `connect(...)` passes its arguments to `admit`. */
function alone(options = {}, clock = new SimulatedClock()) {
  const end = serverEnd(context(clock, { lanes: 2 }), echo, options);
  const links = [];
  const connect = (...more) => {
    links.push(connection(clock));
    end.handshake.admit(links.at(-1).server, ...more);
    return links.at(-1).client;
  };
  return { ...end, clock, links, connect };
}

test.each([
  ["resume", { kind: Intent.resume, attempt: 2 }, resumeProof],
  ["join", { kind: Intent.join, lane: 1 }, joinProof],
])("a %s with a true proof and another chunk size ends only its own link", (_name, fields, prove) => {
  const ends = linkedEnds({ client: { lanes: 1 }, server: { lanes: 1 } });
  const { id: sessionId, resumeSecret } = ends.client.session.terms;
  const greet = ({ transcript }) => ({ ...fields, proof: prove(resumeSecret, "client", transcript) });
  const answerTo = (chunkSize) =>
    rogueClient(ends, { sessionId, greet, chunkSize, features: 1 }).answer?.kind;
  expect([answerTo(1024), ends.links[0].server.closed, ends.refusals]).toEqual([
    undefined,
    false,
    ["bad_handshake"],
  ]);
  expect(answerTo(2048)).toBe(Verdict.accepted);
});

test("a resume is overtaken by an earlier one with the same attempt", () => {
  const ends = alone();
  const { sessionId, secrets } = rogueClient(ends);
  const greet = ({ transcript }) => ({
    kind: Intent.resume,
    attempt: 5,
    proof: resumeProof(secrets.resume, "client", transcript),
  });
  expect([0, 1].map(() => rogueClient(ends, { sessionId, greet }).answer?.kind)).toEqual([0, undefined]);
});

test("with resume off, a resume of a session that still has its link is told that the session is unknown", () => {
  const ends = alone();
  const { limits } = context(ends.clock, { resumeTimeout: 0 });
  const { sessionId, secrets } = rogueClient(ends, { greet: () => ({ limits }) });
  const greet = ({ transcript }) => ({
    kind: Intent.resume,
    attempt: 2,
    proof: resumeProof(secrets.resume, "client", transcript),
  });
  expect([rogueClient(ends, { sessionId, greet }).answer.kind, ends.table.ids]).toEqual([
    Verdict.unknownSession,
    [],
  ]);
});

test("a full table gives up only a detached session with no streams", () => {
  const ends = alone({ maxSessions: 1 });
  const client = clientEnd(context(ends.clock), ends.connect);
  ends.clock.run(100);
  const verdicts = [rogueClient(ends).answer.kind];
  client.mux.open(FORWARD);
  ends.clock.run(100);
  client.stop();
  hangUp(ends.links[0].server);
  verdicts.push(rogueClient(ends).answer.kind);
  ends.table.sessions[0].session.end("closed");
  const idle = rogueClient(ends);
  hangUp(idle.link);
  verdicts.push(idle.answer.kind, rogueClient(ends).answer.kind);
  expect([verdicts, ends.table.ids.length]).toEqual([[2, 2, 0, 0], 1]);
});

test("a table with room keeps a detached session that has no streams", () => {
  const ends = alone();
  hangUp(rogueClient(ends).link);
  rogueClient(ends);
  expect(ends.table.sessions.map(({ session }) => session.state)).toEqual(["detached", "attached"]);
});

test("a cover rate out of range ends the link, and more than 16 lanes count as 16", () => {
  const ends = alone();
  const asking = (limits) =>
    rogueClient(ends, { features: 1, greet: () => ({ limits: context(ends.clock, limits).limits }) });
  expect([asking({ coverRate: 10_001 }).answer, asking({ lanes: 200 }).answer.kind]).toEqual([undefined, 0]);
  expect(ends.table.sessions[0].session.terms.peerLimits.lanes).toBe(16);
});

test("a hello whose KEM key is not valid gets silence, and one that cannot be met gets its status and a close", () => {
  const ends = alone();
  ends.connect().sendHello(hello({ kemPublicKey: Buffer.alloc(1216, 0xff) }));
  ends.connect().sendHello(hello({ versions: 2 }));
  ends.clock.run(100);
  expect(ends.links.map(({ down, server }) => [down.sent, server.closed])).toEqual([
    [0, false],
    [1400, true],
  ]);
  ends.clock.run(10_000);
  expect([ends.links[0].server.closed, ends.refusals]).toEqual([true, ["bad_handshake", "bad_handshake"]]);
});

test("the deadline starts afresh at the server's hello, and ends with the greeting", () => {
  const ends = alone();
  const link = ends.connect();
  ends.clock.run(9000);
  link.sendHello(hello());
  ends.clock.run(9900);
  expect(link.closed).toBe(false);
  rogueClient(ends);
  ends.clock.run(10_100);
  expect([link.closed, ends.links[1].server.closed, ends.refusals]).toEqual([
    true,
    false,
    ["handshake_timeout"],
  ]);
});

test("a link that closes while its key is sought is not answered", () => {
  const ends = alone();
  ends.connect();
  ends.links[0].server.receive(hello());
  hangUp(ends.links[0].server);
  ends.clock.run(100);
  expect([ends.handshake.unfinished, ends.handshake.replayCache.export().length]).toEqual([0, 0]);
});

test("a full pool evicts its oldest, and a revocation or a close ends what is left", () => {
  const ends = alone();
  for (let count = 0; count < 101; count++) ends.connect();
  ends.links[1].client.sendHello(hello());
  ends.clock.run(10);
  const closed = () => ends.links.slice(0, 3).map(({ server }) => server.closed);
  expect([closed(), ends.refusals]).toEqual([[true, false, false], ["handshake_limit"]]);
  ends.handshake.setKeys([]);
  expect(closed()).toEqual([true, true, false]);
  ends.handshake.close();
  expect([ends.handshake.unfinished, ends.refusals.length]).toEqual([0, 1]);
});

test.each([
  ["bad_preamble", new MissingPreamble()],
  ["malformed_preamble", new Error("cut short")],
])("a %s is refused once, in silence", (reason, fault) => {
  const ends = alone();
  const decode = () => {
    throw fault;
  };
  ends.connect({ decode }).sendHello(hello());
  ends.clock.run(9000);
  expect(ends.links[0].server.closed).toBe(false);
  ends.clock.run(2000);
  expect([ends.links[0].server.closed, ends.links[0].down.sent, ends.refusals]).toEqual([true, 0, [reason]]);
});

describe("a link for a session of another process", () => {
  /** `older` has a session. Its client's later links reach `newer`, which relays those that are for `older`. */
  function generations() {
    const older = alone();
    const asked = [];
    const relay = (m1, link) => {
      const inner = older.connect(undefined, "existing sessions");
      const pipe = (from, to) =>
        from.unwrap({
          onBytes: (bytes) => to().write(Buffer.from(bytes), () => {}),
          onClose: () => to().end(),
        });
      const [near, far] = [pipe(link, () => far), pipe(inner, () => near)];
      far.write(m1, () => {});
    };
    const handOver = (_peer, id) =>
      asked.push(id) && (older.table.ids.some((own) => own.equals(id)) ? relay : undefined);
    const newer = alone({ handOver }, older.clock);
    const client = clientEnd(context(older.clock), () =>
      (older.links.length === 0 ? older : newer).connect(),
    );
    older.clock.run(100);
    return { older, newer, asked, mux: client.mux, clock: older.clock };
  }

  test("is relayed from its hello on, resumes there, and has no deadline here", () => {
    const { older, newer, mux, clock } = generations();
    const sent = bytesOf("relayed", 50_000);
    const stream = mux.open(FORWARD);
    const got = collect(stream);
    hangUp(older.links[0].client);
    stream.write(sent);
    clock.run(20_000);
    expect([got.bytes().equals(sent), newer.links.length, newer.table.ids]).toEqual([true, 1, []]);
    expect([newer.handshake.unfinished, newer.refusals, older.refusals]).toEqual([0, [], []]);
    hangUp(newer.links[0].client);
    clock.run(3);
    expect(older.links[1].server.closed).toBe(true);
  });

  test("is not relayed if its hello is a replay, or under no key, and any other link is served here", () => {
    const { older, newer, asked, mux, clock } = generations();
    const m1 = hello({ sessionId: mux.session.terms.id });
    for (const bytes of [m1, m1, Buffer.alloc(1400)]) newer.connect().sendHello(bytes);
    clock.run(100);
    expect([asked.length, older.links.length, newer.refusals]).toEqual([
      1,
      2,
      ["replayed_hello", "unknown_key"],
    ]);
    expect([rogueClient(newer).answer.kind, newer.table.ids.length]).toEqual([0, 1]);
  });

  test("may resume or join there, and cannot start a session", () => {
    const ends = alone();
    const connect = () => ends.connect(undefined, "existing sessions");
    const answerTo = (kind) =>
      rogueClient({ ...ends, connect }, { features: 1, greet: () => ({ kind }) }).answer?.kind;
    expect([Intent.new, Intent.resume, Intent.join].map(answerTo)).toEqual([undefined, 1, 1]);
    expect(ends.table.ids).toEqual([]);
  });

  test("whose hello the process before this one answered gets silence", () => {
    const [older, newer, m1] = [alone(), alone(), hello()];
    const answers = [older, newer].map(({ connect, clock, handshake }) => {
      let answered = false;
      handshake.replayCache.import(older.handshake.replayCache.export());
      const link = connect();
      link.expect(fixedSize(1400), () => (answered = true));
      link.sendHello(m1);
      clock.run(100);
      return answered;
    });
    expect(answers).toEqual([true, false]);
  });
});
