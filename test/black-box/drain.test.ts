import { describe, expect, test } from "vitest";
import { daemon, daemonPair } from "../helpers/command.js";
import { startClient, startPair, startServer } from "../helpers/library.js";
import { bytesOf, sha256 } from "../helpers/random.js";
import { dial, echoed, echoServer, exchange, outcome, serve } from "../helpers/sockets.js";
import { until } from "../helpers/wait.js";

const refuses = (port) =>
  until(
    () =>
      new Promise((done) =>
        dial(port)
          .end()
          .on("connect", () => done(false))
          .on("error", () => done(true)),
      ),
  );

describe.each([
  ["server", "SIGTERM"],
  ["client", "SIGINT"],
])("a %s that gets %s", (role, signal) => {
  async function running(drainTimeout) {
    const pair = await daemonPair(["--forward", (await echoServer()).address], undefined, {
      env: { TUNNEL_DRAIN_TIMEOUT: drainTimeout },
    });
    return { child: pair[role], port: pair.port };
  }

  test("exits 0 without waiting when nothing is open", async () => {
    const { child } = await running("1h");
    child.kill(signal);
    expect((await child.exited).code).toBe(0);
  });

  test("stops accepting, lets an open stream finish, and exits 0", async () => {
    const { child, port } = await running("1h");
    const socket = dial(port);
    await echoed(socket, "before");
    child.kill(signal);
    await refuses(child.port);
    const sent = bytesOf(1, 3 << 20);
    const { bytes, ending } = await exchange(socket, sent);
    expect([sha256(bytes), ending, (await child.exited).code]).toEqual([sha256(sent), "end", 0]);
  });

  test.each([
    ["at the drain timeout", "200ms"],
    ["on a second signal", "1h"],
  ])("resets what is left %s", async (_when, drainTimeout) => {
    const { child, port } = await running(drainTimeout);
    const socket = dial(port);
    await echoed(socket, "open");
    const ended = outcome(socket);
    child.kill(signal);
    await child.logged("draining");
    if (drainTimeout === "1h") child.kill(signal);
    expect([(await ended).ending, (await child.exited).code]).toEqual(["reset", 0]);
  });
});

test("a draining server sends new streams to the next remote, and no connection fails meanwhile", async () => {
  const forward = (await echoServer()).address;
  const first = await daemon(["server", "--listen", "127.0.0.1:0", "--forward", forward]);
  const second = await startServer({ forward });
  const client = await startClient({ remote: [first.address, second.address.port], listen: 0 });
  await until(() => client.status().peers[0].links === 1);
  const results = [];
  const load = async () => {
    while (second.status().peers[0].streamsOpened < 50) {
      results.push(await exchange(dial(client.port), "x"));
      if (results.length === 50) first.kill("SIGTERM");
    }
  };
  await Promise.all([load(), load(), load(), load()]);
  expect(results.filter(({ text, ending }) => text !== "x" || ending !== "end")).toEqual([]);
  expect((await first.exited).code).toBe(0);
});

test("a draining client still resumes", async () => {
  const { client, link, port } = await startPair({ forward: (await echoServer()).address }, {}, {});
  const socket = dial(port);
  await echoed(socket, "before");
  const closed = client.close();
  link.cut();
  expect(await exchange(socket, "after")).toMatchObject({ text: "after", ending: "end" });
  await closed;
});

test("a drain waits for a slow reader to get the last bytes of a finished stream", async () => {
  const sent = bytesOf(2, 5 << 20);
  const { client, port } = await startPair({
    forward: (await serve((socket) => socket.resume().end(sent))).address,
  });
  const socket = dial(port).end();
  await until(() => client.status().peers[0].payloadBytesReceived > 0);
  const closed = client.close();
  const { bytes, ending } = await outcome(socket);
  expect([sha256(bytes), ending]).toEqual([sha256(sent), "end"]);
  await closed;
});
