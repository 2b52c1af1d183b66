import { createHook } from "node:async_hooks";
import { once } from "node:events";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { socketLink } from "../../src/net/socket-link.js";
import { systemClock as clock } from "../../src/protocol/clock.js";
import { ClientHandshake } from "../../src/protocol/handshake/client-handshake.js";
import { newKey } from "../helpers/files.js";
import { KEY, startClient, startServer } from "../helpers/library.js";
import { nativeOrWasm as cipher, context } from "../helpers/simulation/ends.js";
import { chunk, record, send } from "../helpers/simulation/rogue.js";
import { dial, echoed, echoServer, exchange, outcome, serve } from "../helpers/sockets.js";
import { until } from "../helpers/wait.js";

// One client of a server holds a key, and abuses it. Another client, with its own key, must not notice.

const open = (id) => record(1, id, Buffer.of(1, 0));
const oddIds = (count) => Array.from({ length: count }, (_, index) => 2 * index + 1);

async function sharedServer(options) {
  const honestKey = newKey();
  const clients = [
    { name: "rogue", key: KEY },
    { name: "honest", key: honestKey, forward: (await echoServer()).address },
  ];
  const server = await startServer({ clients, ...options });
  const honest = await startClient({ key: honestKey, remote: server.address.port });
  const before = honest.connect().on("error", () => {});
  await echoed(before, "x");
  async function expectUnharmed() {
    for (const stream of [before, honest.connect()])
      expect(await exchange(stream, "y")).toMatchObject({ text: "y", ending: "end" });
  }
  return { server, expectUnharmed };
}

/** Starts a session that sends these records, and never acknowledges anything. */
async function rogueSession(server, records) {
  const socket = dial(server.address.port);
  await once(socket, "connect");
  const link = socketLink(socket);
  const options = {
    clock,
    cipher,
    credential: { key: Buffer.from(KEY, "hex") },
    chunkSize: 2048,
    handshakeTimeout: 20_000,
  };
  await new Promise((onAccepted, onFailure) => {
    const { limits } = context(clock);
    new ClientHandshake(link, options, { intent: "new", attempt: 1, limits, onAccepted, onFailure });
  });
  link.handler = { onClose: () => {} };
  for (let at = 0; at < records.length; at += 150) send(link, chunk(records.slice(at, at + 150)));
  return link;
}

test("refused streams that are never acknowledged do not pile up across sessions", async () => {
  const { server, expectUnharmed } = await sharedServer({ maxStreams: 8000 });
  for (let session = 0; session < 5; session++) await rogueSession(server, oddIds(8000).map(open));
  await server.logged("too many refused streams");
  await until(() => server.status().peers[0].sessions === 4);
  await expectUnharmed();
});

test("a flood of opens that are reset at once causes few dials", async () => {
  const target = await serve();
  const { server, expectUnharmed } = await sharedServer({ forward: target.address });
  let dials = 0;
  const hook = createHook({ init: (_id, type) => (dials += Number(type === "TCPWRAP")) }).enable();
  await rogueSession(
    server,
    oddIds(15_000).flatMap((id) => [open(id), record(5, id, Buffer.of(0))]),
  );
  await until(() => server.status().peers[0].streamsOpened === 15_000);
  hook.disable();
  expect(dials).toBeLessThan(1500);
  await expectUnharmed();
});

test("streams that were opened first and filled later are held to the key's share of --max-buffer", async () => {
  const target = await serve();
  const { server, expectUnharmed } = await sharedServer({ forward: target.address, maxBuffer: "4MiB" });
  await rogueSession(server, oddIds(200).map(open));
  await until(() => target.sockets.length === 200);
  await Promise.all(
    target.sockets.map((socket) => new Promise((sent) => socket.write(Buffer.alloc(60_000), sent))),
  );
  await until(() => server.status().refusals.buffer_limit >= 140);
  expect(server.status().bufferedBytes).toBeLessThanOrEqual(3 << 20);
  await expectUnharmed();
});

test("links that come and go cannot flood the log", async () => {
  const { server } = await sharedServer({ forward: 1 });
  // However slow the machine, this all falls in one period.
  const now = vi.spyOn(performance, "now").mockReturnValue(performance.now());
  onTestFinished(() => now.mockRestore());
  for (let count = 0; count < 110; count++) (await rogueSession(server, [])).close(new Error("bye"));
  await until(() => server.status().peers[0].links === 0);
  const lines = server.logs.filter(({ peer }) => peer === "rogue");
  expect(lines.length).toBe(200);
});

test("refusals that are never acknowledged end the session that hoards them, and not the one that asks next", async () => {
  const maxStreams = 4096;
  const { server } = await sharedServer({ maxStreams });
  const sessions = () => server.status().peers[0].sessions;
  const innocent = await startClient({ remote: server.address.port });
  await innocent.logged("link up");
  // The first session takes all of the key's streams. The others bring its refusals to exactly their bound.
  for (let session = 0; session < 6; session++) await rogueSession(server, oddIds(maxStreams).map(open));
  await until(() => server.status().refusals.stream_limit === maxStreams + 16_384);
  expect(sessions()).toBe(7);

  expect((await outcome(innocent.connect())).ending).toBe("STREAM_LIMIT");
  await server.logged("too many refused streams");
  expect([sessions(), innocent.logs.filter(({ msg }) => msg === "link down")]).toEqual([6, []]);
});

describe("a key's share of --max-buffer follows a reload", () => {
  const [single, listed] = [{ key: KEY }, { clients: [{ name: "rogue", key: KEY }] }];

  /** `fill` has targets send 3.6 MB that is never taken, which is over half of the buffer and under all of it. */
  async function stalled(keys) {
    const target = await serve();
    const options = { listen: "127.0.0.1:0", forward: target.address, maxBuffer: "4MiB" };
    const server = await startServer({ ...options, ...keys });
    await rogueSession(server, oddIds(60).map(open));
    await until(() => target.sockets.length === 60);
    return {
      change: (next) => server.reload({ ...options, ...next }),
      fill: () => target.sockets.map((socket) => socket.write(Buffer.alloc(60_000))),
      holdsAll: () => until(() => server.status().bufferedBytes >= 3_600_000),
      holdsHalf: () =>
        until(() => server.status().refusals.buffer_limit && server.status().bufferedBytes <= 3 << 20),
      refusals: () => server.status().refusals,
    };
  }

  test.each(["before", "after"])("to a list of clients, %s it has filled the buffer", async (when) => {
    const { change, fill, holdsAll, holdsHalf, refusals } = await stalled(single);
    if (when === "before") await change(listed);
    fill();
    if (when === "after") await holdsAll().then(() => change(listed));
    await holdsHalf();
    expect(Object.keys(refusals())).toEqual(["buffer_limit"]);
  });

  test("back to a single key", async () => {
    const { change, fill, holdsAll, refusals } = await stalled(listed);
    await change(single);
    fill();
    await holdsAll();
    expect(refusals()).toEqual({});
  });
});
