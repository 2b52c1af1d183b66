import { randomBytes } from "node:crypto";
import { setImmediate as turn } from "node:timers/promises";
import sodium from "libsodium-wrappers";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { dh, generateKeyPair } from "../../../src/crypto/identity.js";
import { kemDecapsulate, kemKeyPair } from "../../../src/crypto/sodium.js";
import { fixedSize } from "../../../src/framing/fixed-size.js";
import { enrol } from "../../../src/protocol/handshake/enrol.js";
import { enrolProof, Intent, resumeProof, Verdict } from "../../../src/protocol/handshake/greeting.js";
import { answerEnrolment } from "../../../src/protocol/handshake/server-greeting.js";
import { SessionTable } from "../../../src/protocol/session-table.js";
import * as spec from "../../helpers/identity-reference.js";
import { greeting, H, KDF, openHello, schedule } from "../../helpers/reference.js";
import { SimulatedClock } from "../../helpers/simulation/clock.js";
import {
  clientEnd,
  collect,
  context,
  echo,
  FORWARD,
  KEY,
  nativeOrWasm,
  serverEnd,
} from "../../helpers/simulation/ends.js";
import { connection, hangUp } from "../../helpers/simulation/network.js";
import { chunk, lyingServer, rogueClient, send } from "../../helpers/simulation/rogue.js";

const [server, member, other, invitation, newcomer] = Array.from({ length: 5 }, generateKeyPair);
const as = (identity) => ({ identity, serverKey: server.publicKey });
const ZEROS = Buffer.alloc(32);
const LOW_ORDER = [
  "00",
  "01",
  "e0eb7a7c3b41b8ae1656e3faf19fc46ada098deb9c32b1fd866205165f49b800",
  "5f9c95bca3508c24b1d0b1559c83ef5b04445cc4581c8e86d8224eddd09f1157",
  `ec${"ff".repeat(30)}7f`,
].map((hex) => Buffer.from(hex.padEnd(64, "0"), "hex"));

/** A server with a shared key, two members and an invitation, whose enrolments get `outcome()`. */
function setUp(outcome = async () => "enrolled") {
  const clock = new SimulatedClock();
  const own = context(clock, { lanes: 2 });
  const end = serverEnd(own);
  const newTable = () =>
    new SessionTable({ context: () => own, maxSessions: () => 9, onSession: echo, onFull: () => {} });
  const [table, otherTable] = [newTable(), newTable()];
  const enrolments = [];
  const listed = new Map();
  const list = (publicKey, listing) => listed.set(publicKey.toString("hex"), listing);
  list(member.publicKey, { kind: "member", peer: { table } });
  list(other.publicKey, { kind: "member", peer: { table: otherTable } });
  list(invitation.publicKey, { kind: "invitation", enrol: (key) => enrolments.push(key) && outcome() });
  const find = (publicKey) => listed.get(publicKey.toString("hex"));
  end.handshake.setKeys([{ key: KEY, table: end.table }], { identity: server, find });

  const links = [];
  function connect() {
    links.push(connection(clock));
    end.handshake.admit(links.at(-1).server);
    return links.at(-1).client;
  }
  return { ...end, clock, connect, links, list, enrolments, sharedTable: end.table, table, otherTable };
}

/** Sends a hello made by the reference, and gives what came back. `change` replaces inputs of the formulas. */
function sendHello({ clock, connect }, change = {}) {
  const [e, kem, S] = [randomBytes(32), kemKeyPair(), server.publicKey];
  const sealed = spec.identityHello({
    S,
    E: spec.publicKeyOf(e),
    C: member.publicKey,
    ephemeralSecret: spec.DH(e, S),
    staticSecret: spec.DH(member.privateKey, S),
    nonce: randomBytes(24),
    sessionId: randomBytes(16),
    kemPublicKey: Buffer.from(kem.publicKey),
    ...change,
  });
  const sent = { ...sealed, kem, link: connect(), m2: undefined };
  sent.link.expect(fixedSize(1400), (m2) => (sent.m2 = Buffer.from(m2)));
  sent.link.sendHello(change.m1 ?? sealed.m1);
  clock.run(10);
  return sent;
}

/** Goes on from `sendHello` with the reference's greeting. `secretFor(F)` stands for `DH(c, F)`. */
function sendGreeting(
  { clock },
  { K, m1, m2, kem, link },
  secretFor,
  make = () => greeting(512, { kind: 0, attempt: 1 }),
) {
  const plain = openHello(KDF(K, "server hello", H(m1)), m2);
  const F = plain.subarray(1126, 1158);
  const kemSecret = kemDecapsulate(plain.subarray(6, 1126), kem.privateKey);
  const { root, toServer, toClient } = schedule(K, Buffer.concat([kemSecret, secretFor(F)]), m1, m2);
  const got = { verdict: undefined };
  link.secure(nativeOrWasm, { send: toServer, receive: toClient }, 512);
  link.handler.onChunk = (answer) => (got.verdict ??= answer[0]);
  send(link, make(root, F));
  clock.run(10);
  return got;
}

function countExchanges() {
  const spy = vi.spyOn(sodium, "crypto_scalarmult");
  onTestFinished(() => spy.mockRestore());
  return spy.mock.calls;
}

describe("a member", () => {
  test("starts a session, resumes it and joins a lane, on the port that takes a shared key too", () => {
    const ends = setUp();
    const client = clientEnd(context(ends.clock, { lanes: 2 }), ends.connect, { credential: as(member) });
    ends.clock.run(100);
    const stream = client.mux.open(FORWARD);
    const got = collect(stream);
    hangUp(ends.links[0].client);
    stream.write(Buffer.from("again"));
    ends.clock.run(500);
    const { id, resumeSecret } = client.mux.session.terms;
    const greet = ({ transcript }) => ({
      kind: Intent.join,
      attempt: 2,
      lane: 1,
      proof: KDF(resumeSecret, "client join", transcript),
    });
    expect(rogueClient(ends, { credential: as(member), sessionId: id, features: 1, greet }).answer.kind).toBe(
      0,
    );
    expect([String(got.bytes()), ends.table.ids, rogueClient(ends).answer.kind]).toEqual(["again", [id], 0]);
    expect([ends.sharedTable.ids.length, ends.refusals]).toEqual([1, []]);
  });

  test("that follows the protocol page gets a session", () => {
    const ends = setUp();
    const { verdict } = sendGreeting(ends, sendHello(ends), (F) => spec.DH(member.privateKey, F));
    expect([verdict, ends.table.ids.length]).toEqual([0, 1]);
  });

  test("cannot resume another's session, even with its id and its secret", () => {
    const ends = setUp();
    const first = rogueClient(ends, { credential: as(member) });
    const greet = ({ transcript }) => ({
      kind: Intent.resume,
      attempt: 2,
      proof: resumeProof(first.secrets.resume, "client", transcript),
    });
    const resume = (identity) =>
      rogueClient(ends, { credential: as(identity), sessionId: first.sessionId, greet });
    expect([resume(other).answer.kind, resume(member).answer.kind]).toEqual([Verdict.unknownSession, 0]);
  });

  test.each(["at its greeting", "at once, if the handshake is told"])(
    "that is unlisted after its hello is closed %s",
    (when) => {
      const ends = setUp();
      const sent = sendHello(ends);
      ends.list(member.publicKey, undefined);
      if (when !== "at its greeting") ends.handshake.dropUnlisted();
      expect(ends.links[0].server.closed).toBe(when !== "at its greeting");
      const { verdict } = sendGreeting(ends, sent, (F) => spec.DH(member.privateKey, F));
      expect([verdict, ends.links[0].server.closed, ends.table.ids]).toEqual([undefined, true, []]);
      expect(ends.refusals).toEqual(when === "at its greeting" ? ["unknown_key"] : []);
    },
  );

  test("is not disturbed in its handshake by another's revocation", () => {
    const ends = setUp();
    const sent = sendHello(ends);
    ends.list(other.publicKey, undefined);
    ends.handshake.dropUnlisted();
    expect(sendGreeting(ends, sent, (F) => spec.DH(member.privateKey, F)).verdict).toBe(0);
  });

  test("sees a fresh F on each link, and shows a fresh E", () => {
    const ends = setUp();
    const [first, second] = [0, 1].map(() => rogueClient(ends, { credential: as(member) }));
    expect(first.secrets.ephemeralKey).not.toEqual(second.secrets.ephemeralKey);
    const hellos = [0, 1].map(() => {
      const { client, server: far } = connection(ends.clock);
      let gated;
      far.expect(fixedSize(1400), (m1) => (gated = openHello(KDF(server.publicKey, "gate"), m1)));
      const reconnector = clientEnd(context(ends.clock), () => client, { credential: as(member) });
      ends.clock.run(10);
      reconnector.stop();
      expect(gated.includes(member.publicKey)).toBe(false);
      return gated.subarray(0, 32);
    });
    expect(hellos[0]).not.toEqual(hellos[1]);
  });
});

describe("a hello gets the silence of an unknown key, and stays out of the replay cache", () => {
  test.each([
    ["for another server", () => ({ S: other.publicKey }), 0],
    [
      "whose key is not listed",
      () => ({ C: newcomer.publicKey, staticSecret: spec.DH(newcomer.privateKey, server.publicKey) }),
      1,
    ],
    ["with a wrong DH(e, S)", () => ({ ephemeralSecret: randomBytes(32) }), 1],
    ["that names a member and lacks its private key", () => ({ staticSecret: randomBytes(32) }), 2],
    ...LOW_ORDER.flatMap((point, index) => [
      [`whose E is low-order point ${index}`, () => ({ E: point, ephemeralSecret: ZEROS }), 1],
      [
        `whose listed C is low-order point ${index}`,
        (ends) => ends.list(point, { kind: "member", peer: ends }) && { C: point, staticSecret: ZEROS },
        2,
      ],
    ]),
  ])("%s", (_name, change, exchanges) => {
    const ends = setUp();
    const calls = countExchanges();
    sendHello(ends, change(ends));
    ends.clock.run(9900);
    expect([ends.links[0].server.closed, calls.length]).toEqual([false, exchanges]);
    ends.clock.run(200);
    expect([ends.links[0].server.closed, ends.links[0].down.sent, ends.refusals]).toEqual([
      true,
      0,
      ["unknown_key"],
    ]);
    expect(ends.handshake.replayCache.export()).toHaveLength(0);
  });
});

test("a hello gets silence if the exchange with the server's fresh key fails", () => {
  const [ends, exchange] = [setUp(), sodium.crypto_scalarmult];
  // No key can pass DH(s, C) and fail DH(f, C), so the failure has to be made.
  const spy = vi.spyOn(sodium, "crypto_scalarmult").mockImplementation((own, other) => {
    if (member.publicKey.equals(other) && !server.privateKey.equals(own)) throw new Error("all zeros");
    return exchange(own, other);
  });
  onTestFinished(() => spy.mockRestore());
  expect([sendHello(ends).m2, ends.refusals]).toEqual([undefined, ["bad_handshake"]]);
});

test("a replayed hello gets silence, and costs the server no exchange", () => {
  const ends = setUp();
  const { m1, m2 } = sendHello(ends);
  const calls = countExchanges();
  expect([m2.length, sendHello(ends, { m1 }).m2, calls.length, ends.refusals]).toEqual([
    1400,
    undefined,
    0,
    ["replayed_hello"],
  ]);
});

test("no shared key is tried once the gate has opened", () => {
  const ends = setUp();
  const trial = vi.spyOn(sodium.libsodium, "_crypto_aead_xchacha20poly1305_ietf_decrypt");
  onTestFinished(() => trial.mockRestore());
  const shared = Array.from({ length: 100 }, () => ({ key: randomBytes(32), table: ends.table }));
  ends.handshake.setKeys(shared, { identity: server, find: () => undefined });
  const trials = [{}, { S: other.publicKey }].map((change) => {
    trial.mockClear();
    sendHello(ends, change);
    return trial.mock.calls.length;
  });
  expect(trials).toEqual([3, 101]);
});

describe("a copy of the server's state can forge a hello, and no more", () => {
  test.each([
    ["DH(s, F)", (F) => spec.DH(server.privateKey, F)],
    ["DH(s, C)", () => spec.DH(server.privateKey, member.publicKey)],
    ["zeros", () => ZEROS],
    ["nothing", () => Buffer.alloc(0)],
  ])("with %s in the place of DH(c, F), its greeting does not open", (_name, secretFor) => {
    const ends = setUp();
    const forged = sendHello(ends, { staticSecret: spec.DH(server.privateKey, member.publicKey) });
    expect(sendGreeting(ends, forged, secretFor).verdict).toBeUndefined();
    expect([ends.links[0].down.sent, ends.links[0].server.closed, ends.table.ids]).toEqual([1400, true, []]);
  });

  test("and none of its keys is a shared key, or a member's", () => {
    const ends = setUp();
    const keys = [server.privateKey, server.publicKey, member.publicKey, KDF(server.publicKey, "gate")];
    const clients = [...keys.map((key) => ({ key })), as(server)].map((credential) =>
      clientEnd(context(ends.clock), ends.connect, { credential }),
    );
    ends.clock.run(100);
    expect([clients.filter(({ mux }) => mux), ends.refusals]).toEqual([[], Array(5).fill("unknown_key")]);
  });
});

describe("a client with an identity", () => {
  function against(serve, credential = as(member)) {
    const clock = new SimulatedClock();
    const [links, failures] = [[], []];
    const connect = () => {
      links.push(connection(clock));
      serve(links.at(-1).server);
      return links.at(-1).client;
    };
    const client = clientEnd(context(clock), connect, {
      credential,
      onAttemptFailed: ({ message }) => failures.push(message),
    });
    clock.run(1000, () => failures.length > 0);
    return { linked: client.mux !== undefined, failure: failures[0], sent: links[0].up.sent };
  }

  test("links to a server that has the private key", () => {
    expect(against((link) => lyingServer(link, { identity: server })).linked).toBe(true);
  });

  test("sends no greeting to one that has only the public keys, or the member's own private key and not s", () => {
    const pose = (link) =>
      link.expect(fixedSize(1400), (m1) => {
        const gate = KDF(server.publicKey, "gate");
        const veil = KDF(gate, "identity", Buffer.concat([openHello(gate, m1).subarray(0, 32), ZEROS]));
        const K = KDF(
          veil,
          "link",
          Buffer.concat([member.publicKey, spec.DH(member.privateKey, server.publicKey)]),
        );
        link.sendHello(spec.identityServerHello(K, randomBytes(24), m1, randomBytes(1120), other.publicKey));
      });
    expect(against(pose)).toEqual({
      linked: false,
      failure: expect.stringContaining("not a tunnel server"),
      sent: 1400,
    });
  });

  test.each([...LOW_ORDER.keys()])("refuses low-order point %i, as F and as the server's key", (index) => {
    const lie = (link) => lyingServer(link, { identity: server, hello: { ephemeralKey: LOW_ORDER[index] } });
    const failure = expect.stringContaining("low order");
    expect(against(lie)).toEqual({ linked: false, failure, sent: 1400 });
    expect(against(lie, { identity: member, serverKey: LOW_ORDER[index] })).toEqual({
      linked: false,
      failure,
      sent: 0,
    });
  });
});

describe("an enrolment", () => {
  async function settle(ends, identity = invitation, meanwhile = () => {}) {
    const options = { clock: ends.clock, cipher: nativeOrWasm, chunkSize: 512, handshakeTimeout: 20_000 };
    const result = enrol(ends.connect(), { ...options, credential: as(identity) }, newcomer).catch(
      ({ failure }) => failure,
    );
    ends.clock.run(100);
    meanwhile();
    await turn();
    ends.clock.run(30_000);
    expect([ends.links.at(-1).server.closed, ends.links.at(-1).client.closed, ends.clock.pending]).toEqual([
      true,
      true,
      0,
    ]);
    return result;
  }
  const proofOf =
    (key, secret) =>
    ({ root, ephemeralKey }) => ({
      kind: Intent.enrol,
      memberKey: key,
      proof: spec.enrolProof(root, key, secret(ephemeralKey)),
    });
  const honest = proofOf(newcomer.publicKey, (F) => dh(newcomer.privateKey, F));

  test.each([
    ["enrolled", async () => "enrolled", [], "enrolled"],
    ["spent", async () => "spent", [], "spent"],
    ["refused", async () => "refused", ["bad_handshake"], "closed"],
    ["not saved", () => Promise.reject(new Error("no space")), ["bad_handshake"], "closed"],
    ["never saved", () => new Promise(() => {}), ["handshake_timeout"], "closed"],
  ])("that is %s ends its link, and opens no session", async (_name, outcome, refusals, result) => {
    const ends = setUp(outcome);
    expect([await settle(ends), ends.enrolments, ends.refusals]).toEqual([
      result,
      [newcomer.publicKey],
      refusals,
    ]);
  });

  test("is not answered before the list is on disk", async () => {
    let saved;
    const ends = setUp(() => new Promise((resolve) => (saved = resolve)));
    const meanwhile = () => {
      expect(ends.links[0].down.sent).toBe(1400);
      saved("enrolled");
    };
    expect(await settle(ends, invitation, meanwhile)).toBe("enrolled");
  });

  test("that follows the protocol page is accepted", async () => {
    const ends = setUp();
    const sent = sendHello(ends, {
      C: invitation.publicKey,
      staticSecret: spec.DH(invitation.privateKey, server.publicKey),
    });
    const got = sendGreeting(
      ends,
      sent,
      (F) => spec.DH(invitation.privateKey, F),
      (root, F) => {
        const proof = spec.enrolProof(root, newcomer.publicKey, spec.DH(newcomer.privateKey, F));
        return greeting(512, { kind: 3, attempt: 1, proof }).fill(newcomer.publicKey, 61, 93);
      },
    );
    await turn();
    ends.clock.run(10);
    expect([got.verdict, ends.enrolments]).toEqual([0, [newcomer.publicKey]]);
  });

  test("under an invitation that is not listed gets no answer", async () => {
    expect(await settle(setUp(), newcomer)).toBe("no_answer");
  });

  test.each([
    ["an invitation that asks for a session", as(invitation), () => ({})],
    [
      "an invitation that asks to resume",
      as(invitation),
      (secrets) => ({ ...honest(secrets), kind: Intent.resume }),
    ],
    [
      "an invitation that asks to join",
      as(invitation),
      (secrets) => ({ ...honest(secrets), kind: Intent.join }),
    ],
    ["a member that asks to enrol", as(member), honest],
    [
      "a shared key that asks to enrol",
      undefined,
      (secrets) => ({ ...honest({ ...secrets, ephemeralKey: other.publicKey }) }),
    ],
    [
      "an enrolment of a key whose private half the client lacks",
      as(invitation),
      proofOf(newcomer.publicKey, (F) => dh(invitation.privateKey, F)),
    ],
    [
      "an enrolment with a proof for another link",
      as(invitation),
      (secrets) => honest({ ...secrets, root: ZEROS }),
    ],
    ...LOW_ORDER.map((point, index) => [
      `an enrolment of low-order point ${index}`,
      as(invitation),
      proofOf(point, () => ZEROS),
    ]),
  ])("is not had by %s, which gets no greeting and changes nothing", (_name, credential, greet) => {
    const ends = setUp();
    const { answer } = rogueClient(ends, { credential, greet, features: 1 });
    expect([answer, ends.enrolments, ends.refusals]).toEqual([undefined, [], ["bad_handshake"]]);
    expect([...ends.table.ids, ...ends.sharedTable.ids]).toEqual([]);
  });

  test("that names no key is the peer's violation, and not a fault of our own", () => {
    const greeted = { secrets: { root: ZEROS }, greeting: { kind: Intent.new, proof: ZEROS } };
    expect(() => answerEnrolment({}, greeted, server.privateKey)).toThrow("an invitation asks for a session");
  });

  test("has no proof without an exchange", () => {
    expect(() => enrolProof(ZEROS, LOW_ORDER[0], dh(server.privateKey, LOW_ORDER[0]))).toThrow("low order");
  });

  test("is made once on a link, whatever follows its greeting", () => {
    const ends = setUp(() => new Promise(() => {}));
    const greet = (secrets) => {
      ends.clock.after(1, () => send(ends.links[0].client, chunk([], { flags: Intent.enrol })));
      return honest(secrets);
    };
    rogueClient(ends, { credential: as(invitation), greet });
    expect([ends.enrolments.length, ends.refusals]).toEqual([1, ["bad_handshake"]]);
  });
});

test("no private key, exchanged secret or proof is left in the wasm heap", () => {
  const inHeap = (secret) => Buffer.from(sodium.libsodium.HEAPU8.buffer).includes(secret);
  const fresh = generateKeyPair();
  const found = [inHeap(fresh.privateKey.subarray(1, 31))];
  const secret = dh(fresh.privateKey, member.publicKey);
  const copy = Buffer.from(secret);
  enrolProof(ZEROS, member.publicKey, secret);
  expect([...found, inHeap(fresh.privateKey.subarray(1, 31)), inHeap(copy), secret]).toEqual([
    false,
    false,
    false,
    ZEROS,
  ]);
});

test.each([
  ["a session", (ends) => clientEnd(context(ends.clock), ends.connect, { credential: as(member) })],
  [
    "an enrolment",
    (ends) => {
      const options = { clock: ends.clock, cipher: nativeOrWasm, chunkSize: 512, handshakeTimeout: 1000 };
      return enrol(ends.connect(), { ...options, credential: as(invitation) }, newcomer);
    },
  ],
])(
  "after the handshake of %s, both sides have wiped e, f, and each key that leads to the link's",
  async (_name, begin) => {
    const ends = setUp();
    const secrets = [];
    const { crypto_generichash: hash } = sodium;
    const hashes = vi.spyOn(sodium, "crypto_generichash").mockImplementation((size, input, key) => {
      const result = hash(size, input, key);
      if (/^tunnel (identity|link|root|\w+ hello|\w+ to \w+)\0/.test(String(input))) secrets.push(result);
      return result;
    });
    const pairs = vi.spyOn(sodium, "crypto_scalarmult_base");
    onTestFinished(() => void [hashes, pairs].map((spy) => spy.mockRestore()));
    begin(ends);
    ends.clock.run(100);
    await turn();
    ends.clock.run(100);
    secrets.push(...pairs.mock.calls.map(([privateKey]) => privateKey));
    expect(secrets.map((secret) => ZEROS.equals(secret))).toEqual(Array(16).fill(true));
  },
);
