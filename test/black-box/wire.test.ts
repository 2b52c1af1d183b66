import { once } from "node:events";
import { describe, expect, test } from "vitest";
import { newKey } from "../helpers/files.js";
import { startClient, startPair, startServer } from "../helpers/library.js";
import { bytesOf } from "../helpers/random.js";
import { relay } from "../helpers/relay.js";
import { dial, echoed, echoServer, exchange, outcome, serve } from "../helpers/sockets.js";
import { until } from "../helpers/wait.js";

const HELLO_AND_HEADER = 1400 + 24;
const CHUNK = 2048 + 17;
const recorded = (link, direction) => Buffer.concat(link.links[0][direction]);

test("a capture shows the hellos, the stream headers and then only whole chunks, none of it readable", async () => {
  const { port, link, client } = await startPair(
    { forward: (await echoServer()).address },
    {},
    { record: true },
  );
  const secret = "attack at dawn. ".repeat(999);
  expect((await exchange(dial(port), secret)).text).toBe(secret);
  await client.close();
  await until(() => link.links[0].near.readableEnded);
  for (const direction of ["up", "down"]) {
    const bytes = recorded(link, direction);
    expect(link.links[0][direction][0].length).toBe(1400);
    expect((bytes.length - HELLO_AND_HEADER) % CHUNK).toBe(0);
    expect([bytes.includes("dawn"), bytes.includes(Buffer.alloc(8))]).toEqual([false, false]);
  }
});

test("messages of 1 and of 1,000 bytes cost the same", async () => {
  const target = await serve();
  const { port, link, server } = await startPair({ forward: target.address }, {}, {});
  const socket = dial(port);
  await until(() => target.sockets[0]);
  const costs = [];
  for (const size of [1, 1000]) {
    const [wire, payload] = [link.bytes.up, server.status().peers[0].payloadBytesReceived];
    socket.write(Buffer.alloc(size));
    await until(() => server.status().peers[0].payloadBytesReceived === payload + size);
    costs.push(link.bytes.up - wire);
  }
  expect(costs).toEqual([CHUNK, CHUNK]);
});

describe("a stranger gets no byte back, and causes no dial", () => {
  async function guarded() {
    const target = await echoServer();
    return { target, server: await startServer({ forward: target.address, handshakeTimeout: "400ms" }) };
  }

  test.each([
    ["silence", "", "handshake_timeout"],
    ["a short request", "GET / HTTP/1.1\r\n\r\n", "handshake_timeout"],
    ["garbage", bytesOf(1, 100_000), "unknown_key"],
  ])("%s", async (_name, sent, reason) => {
    const { target, server } = await guarded();
    const socket = dial(server.address.port);
    socket.write(sent);
    expect((await outcome(socket)).bytes.length).toBe(0);
    expect([target.sockets.length, server.status().refusals]).toEqual([0, { [reason]: 1 }]);
  });

  test("a wrong key, whose holder is told to compare fingerprints", async () => {
    const { target, server } = await guarded();
    const link = await relay(server.address.port);
    const client = await startClient({ key: newKey(), remote: link.address, listen: 0 });
    dial(client.port).write("let me in");
    const { fingerprint } = await client.logged("dialling");
    expect((await client.logged("may have a different key")).msg).toContain(fingerprint);
    expect([link.bytes.down, target.sockets.length]).toEqual([0, 0]);
  });

  test("a replayed recording, which after a restart gets a hello and nothing else", async () => {
    const target = await echoServer();
    const options = { forward: target.address, handshakeTimeout: 1 };
    const { port, link, server } = await startPair(options, {}, { record: true });
    await echoed(dial(port), "transfer 100");
    for (const [victim, answer] of [
      [server, 0],
      [await startServer(options), 1400],
    ]) {
      const socket = dial(victim.address.port);
      socket.write(recorded(link, "up"));
      expect((await outcome(socket)).bytes.length).toBe(answer);
    }
    expect(target.sockets.length).toBe(1);
  });

  test("a flood of them makes one log line", async () => {
    const { server } = await guarded();
    await Promise.all(Array.from({ length: 100 }, () => once(dial(server.address.port).resume(), "end")));
    expect(server.logs.filter(({ level }) => level === "warn")).toHaveLength(1);
    expect(server.status().refusals).toEqual({ handshake_timeout: 100 });
  });
});
