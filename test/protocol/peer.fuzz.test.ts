import { setImmediate as turn } from "node:timers/promises";
import { expect, test, vi } from "vitest";
import { ProtocolError } from "../../src/protocol/errors.js";
import { padded, uint } from "../../src/protocol/fields.js";
import { decodeGreeting } from "../../src/protocol/handshake/greeting.js";
import { sealClientHello } from "../../src/protocol/handshake/hello.js";
import { decodeRequest, encodeRequest } from "../../src/protocol/streams/request.js";
import { bytesOf, seeded } from "../helpers/random.js";
import { collect, echo, FORWARD, KEY, linkedEnds } from "../helpers/simulation/ends.js";
import { chunk, record, rogueClient, send } from "../helpers/simulation/rogue.js";

vi.mock("../../src/crypto/sodium.js", async (original) => {
  const { withCheapKem } = await import("../helpers/simulation/cheap-kem.js");
  return withCheapKem(await original());
});

const SEEDS = process.env.SOAK ? 30_000 : 400;
const NOISE = bytesOf("peer", 8192);
const noise = (random, size) => Buffer.from(NOISE.subarray(random.int(0, 4096)).subarray(0, size));
const edge = (random) => random.pick([0, 1, 2, 1000, 65_536, 2 ** 31, 2 ** 32 - 1]);

async function forEachSeed(run) {
  for (let seed = 0; seed < SEEDS; seed++) {
    try {
      run(seeded(seed));
    } catch (cause) {
      throw new Error(`seed ${seed} fails: ${cause.message}`, { cause });
    }
    if (seed % 100 === 0) await turn();
  }
}

/** Mostly records that could be true, so that a run gets deep before it breaks a rule. */
function plausibleRecord(random, ids) {
  const type =
    ids.opened.length === 0 ? 1 : random.pick([1, 3, 3, 3, 3, 4, 5, 6, 7, 7, 8, random.int(0, 10)]);
  if (type === 1) ids.opened.push((ids.opened.at(-1) ?? ids.first - 2) + 2);
  const id = random.chance(0.02)
    ? random.int(0, 9)
    : type === 1
      ? ids.opened.at(-1)
      : random.pick(ids.opened);
  const amount = uint(4, random.chance(0.1) ? edge(random) : random.int(0, 300));
  const body = {
    1: encodeRequest(FORWARD),
    3: noise(random, random.int(0, 400)),
    5: noise(random, 1),
    6: amount,
    8: amount,
  }[type];
  return record(type, id, random.chance(0.02) ? noise(random, random.int(0, 12)) : body);
}

function misbehave(random, clock, link, first) {
  const ids = { first, opened: [] };
  for (let count = random.int(1, 20); count > 0; count--) {
    const records = Array.from({ length: random.int(0, 4) }, () => plausibleRecord(random, ids));
    const plain = chunk(records, {
      flags: random.int(0, 7),
      received: random.chance(0.05) ? random.int(0, 3) : 0,
    });
    if (random.chance(0.05)) plain[random.int(0, 40)] = random.int(0, 255);
    send(link, plain, random.chance(0.01));
    clock.run(random.pick([0, 3, 300]));
  }
  clock.run(1000);
}

/** Gives a victim streams in every state, and returns a check that it ended well and left nothing. */
function watch(random, victim) {
  const endings = [];
  let open = 0;
  victim.session.observe({ onEnd: (ending) => endings.push(ending) });
  echo(victim);
  const echoing = victim.onStream;
  // A stream that both sides have ended keeps its bytes for its reader, who here comes only after the session.
  const unread = [];
  const endUnread = (stream) => {
    stream.end();
    unread.push(stream);
  };
  victim.onStream = (stream) => {
    open++;
    stream.whenClosed(() => open--);
    random.pick([echoing, echoing, () => stream.reset(), endUnread, () => {}])(stream);
  };
  return () => {
    victim.session.end("closed");
    for (const stream of unread) collect(stream);
    victim.context.clock.run(1000);
    if (endings[0] instanceof Error && !(endings[0] instanceof ProtocolError)) throw endings[0];
    expect([open, victim.context.budget.held, victim.context.budget.promised]).toEqual([0, 0, 0]);
    return endings[0];
  };
}

test("a client that holds the key can cause only a protocol error, and only in its own session", async () => {
  const kinds = new Set();
  await forEachSeed((random) => {
    const ends = linkedEnds({ server: { initialCredit: 1000, maxStreams: 8 } });
    echo(ends.server);
    const honest = ends.client.open(FORWARD);
    const got = collect(honest);
    const limits = {
      initialCredit: edge(random),
      maxStreams: edge(random),
      resumeTimeout: edge(random),
      coverRate: random.pick([0, 0, 10_000]),
    };
    const rogue = rogueClient(ends, { greet: () => ({ limits }) });
    const check = watch(random, ends.table.sessions[1]);

    honest.write(NOISE);
    honest.end();
    misbehave(random, ends.clock, rogue.link, 1);
    kinds.add(check().message);
    expect([got.bytes().equals(NOISE), got.ending]).toEqual([true, "end"]);
  });
  expect(kinds.size).toBeGreaterThan(10);
});

test("a server that holds the key can cause only a protocol error", async () => {
  const kinds = new Set();
  await forEachSeed((random) => {
    const ends = linkedEnds({ client: { initialCredit: 1000, maxStreams: 8 } });
    const check = watch(random, ends.client);
    const link = ends.links[0].server;
    link.handler = { onClose: () => {} };
    collect(ends.client.open(FORWARD));
    misbehave(random, ends.clock, link, 2);
    kinds.add(check().message);
  });
  expect(kinds.size).toBeGreaterThan(10);
});

test("no bytes in place of a handshake start a session or leave anything behind", async () => {
  const ends = linkedEnds();
  await forEachSeed((random) => {
    const link = ends.connect();
    const sealed = random.chance(0.5);
    const fields = {
      versions: edge(random),
      features: edge(random),
      chunkSize: random.pick([512, edge(random)]),
      sessionId: noise(random, 16),
      kemPublicKey: noise(random, 1216),
    };
    if (sealed) link.sendHello(sealClientHello(KEY, fields));
    link.sendHello(noise(random, random.int(1, 4000)));
    ends.clock.run(10_100);
    const { server, down } = ends.links.pop();
    expect([server.closed, ends.handshake.unfinished, ends.table.sessions.length]).toEqual([true, 0, 1]);
    expect(down.sent).toBe(sealed ? 1400 : 0);
  });
});

test("a request or a greeting is read, or is a protocol error", async () => {
  let read = 0;
  await forEachSeed((random) => {
    const small = Buffer.from(
      Array.from({ length: random.int(0, 24) }, () => random.pick([0, 1, 2, 6, 97, 255])),
    );
    for (const parse of [
      () => decodeRequest(small),
      () => decodeGreeting(padded(512, noise(random, random.int(0, 61)))),
    ]) {
      try {
        read += Number(parse() !== undefined);
      } catch (error) {
        expect(error).toBeInstanceOf(ProtocolError);
      }
    }
  });
  expect(read).toBeGreaterThan(SEEDS / 4);
});
