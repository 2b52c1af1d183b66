import { expect, test } from "vitest";
import { fixedSize } from "../../../src/framing/fixed-size.js";
import { ClientHandshake } from "../../../src/protocol/handshake/client-handshake.js";
import { joinProof, resumeProof } from "../../../src/protocol/handshake/greeting.js";
import { sealServerHello } from "../../../src/protocol/handshake/hello.js";
import { SimulatedClock } from "../../helpers/simulation/clock.js";
import { nativeOrWasm as cipher, context, KEY } from "../../helpers/simulation/ends.js";
import { connection, hangUp } from "../../helpers/simulation/network.js";
import { lyingServer } from "../../helpers/simulation/rogue.js";

const SECRET = Buffer.alloc(32, 9);
const terms = { id: Buffer.alloc(16), resumeSecret: SECRET };

/** Runs one handshake, and gives "accepted", or the cause of its failure. */
function shake(serve, { intent = "new", coverRate = 0 } = {}) {
  const clock = new SimulatedClock();
  const { client, server } = connection(clock);
  const outcomes = [];
  serve(server);
  const options = {
    clock,
    cipher,
    credential: { key: KEY },
    chunkSize: 512,
    handshakeTimeout: 1000,
    features: 1,
  };
  new ClientHandshake(client, options, {
    intent,
    ...(intent === "new" ? {} : { terms, lane: 1, received: () => 0 }),
    attempt: 1,
    limits: context(clock, { coverRate }).limits,
    onAccepted: () => outcomes.push("accepted"),
    onFailure: ({ message, failure }, mayBeAccepted) => outcomes.push({ message, failure, mayBeAccepted }),
  });
  clock.run(5000);
  expect([outcomes.length, client.closed]).toEqual([1, outcomes[0] !== "accepted"]);
  return outcomes[0];
}

const lying = (lies) => (link) => lyingServer(link, lies);
const failure = (text, more = {}) =>
  expect.objectContaining({ message: expect.stringContaining(text), ...more });

test.each([
  ["resume", resumeProof, joinProof],
  ["join", joinProof, resumeProof],
])("a %s is taken only with the server's own proof of that kind, for this link", (intent, prove, other) => {
  const withProof = (make) =>
    shake(lying({ greet: (sent, secrets) => ({ proof: make(secrets, sent) }) }), { intent });
  expect(withProof(({ transcript }) => prove(SECRET, "server", transcript))).toBe("accepted");
  for (const forge of [
    () => Buffer.alloc(32),
    (_secrets, sent) => sent.proof,
    ({ transcript }) => other(SECRET, "server", transcript),
    ({ root, transcript }) => prove(root, "server", transcript),
    () => prove(SECRET, "server", Buffer.alloc(32)),
  ]) {
    expect(withProof(forge)).toEqual(failure("bad proof", { mayBeAccepted: true }));
  }
});

test.each([
  [0, 0, "accepted"],
  [100, 1, "accepted"],
  [100, 100, "accepted"],
  [0, 1, failure("cover rate that was not offered")],
  [100, 101, failure("cover rate that was not offered")],
  [100, 0, failure("cover rate that was not offered")],
  [10_000, 10_001, failure("out of range")],
])("asked for a cover rate of %i, a server answers %i", (asked, coverRate, expected) => {
  const serve = (link) =>
    lyingServer(link, { greet: ({ limits }) => ({ limits: { ...limits, coverRate } }) });
  expect(shake(serve, { coverRate: asked })).toEqual(expected);
});

test.each([
  [1, "verdict 1"],
  [2, "--max-sessions"],
  [200, "verdict 200"],
])("verdict %i is a refusal", (kind, text) => {
  expect(shake(lying({ greet: () => ({ kind }) }))).toEqual(
    failure(text, { failure: "rejected", mayBeAccepted: false }),
  );
});

test.each([
  [{ status: 1 }, "upgrade the older side"],
  [{ status: 2 }, "--chunk-size"],
  [{ status: 9 }, "status 9"],
  [{ version: 2 }, "not offered"],
  [{ features: 2 }, "not offered"],
  [{ kemCiphertext: Buffer.alloc(1120) }, "ciphertext is not valid"],
])("a server's hello with %o gets no greeting", (hello, text) => {
  expect(shake(lying({ hello }))).toEqual(failure(text, { mayBeAccepted: false }));
});

test("a server's hello for another link is foreign", () => {
  const hello = { status: 0, version: 1, features: 0, kemCiphertext: Buffer.alloc(1120, 1) };
  const serve = (link) =>
    link.expect(fixedSize(1400), () => link.sendHello(sealServerHello(KEY, Buffer.alloc(1400), hello)));
  expect(shake(serve)).toMatchObject({ failure: "foreign" });
});

test("silence or a close before the server's hello is no answer, and after it the greeting may have been accepted", () => {
  const close = (link) => link.expect(fixedSize(1400), () => hangUp(link));
  const closeAtGreeting = (link) => lyingServer(link, { greet: () => hangUp(link) });
  expect([() => {}, close, closeAtGreeting].map((serve) => shake(serve))).toMatchObject([
    { failure: "no_answer", mayBeAccepted: false },
    { failure: "no_answer", mayBeAccepted: false },
    { failure: "closed", mayBeAccepted: true },
  ]);
});
