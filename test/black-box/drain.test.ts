import { once } from "node:events";
import { describe, expect, test } from "vitest";
import { daemon, serverDaemon, tunnel } from "../helpers/command.js";
import { KEY, startClient, startPair, startServer } from "../helpers/library.js";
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
    const forward = (await echoServer()).address;
    const start = (...args) => daemon([role, ...args, "--drain-timeout", drainTimeout]);
    const server = await (role === "server"
      ? start("--listen", "127.0.0.1:0", "--forward", forward)
      : startServer({ forward }));
    const remote = server.port ?? server.address.port;
    const client = await (role === "client"
      ? start("--remote", remote, "--listen", 0)
      : startClient({ remote, listen: 0 }));
    await client.logged("link up");
    return { child: role === "server" ? server : client, port: client.port };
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
  const first = await serverDaemon(["--forward", forward]);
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

test("a reload does not revive a draining client, and an endless timeout does not cut the drain short", async () => {
  const { server, client, port } = await startPair({ forward: (await echoServer()).address });
  const socket = dial(port);
  await echoed(socket, "before");
  const closed = client.close({ timeoutMs: Number.POSITIVE_INFINITY });
  await client.reload({ key: KEY, remote: server.address.port, listen: 0 });
  expect(await echoed(socket, "during")).toBe("during");
  expect((await exchange(socket, "")).ending).toBe("end");
  await closed;
  expect(client.status().peers).toMatchObject([{ sessions: 0 }]);
});

test("--stdio stops on a signal though nobody reads its output, and says that it failed", async () => {
  const server = await startServer({
    forward: (await serve((socket) => socket.write(Buffer.alloc(8 << 20)))).address,
  });
  const client = tunnel(["client", "--remote", server.address.port, "--stdio", "--drain-timeout", 0]);
  client.stdout.pause();
  await until(() => client.stdout.readableLength > 0);
  client.kill("SIGTERM");
  expect((await once(client, "exit"))[0]).toBe(1);
});

test("bugs that throw reset every stream, where a crash would end them cleanly", async () => {
  const bug =
    'process.on("SIGUSR2", () => { for (const n of [1, 2]) process.nextTick(() => { throw new Error(n); }); });';
  const server = await startServer({ forward: (await echoServer()).address });
  const env = { NODE_OPTIONS: `--import=data:text/javascript,${encodeURIComponent(bug)}` };
  const client = await daemon(["client", "--remote", server.address.port, "--listen", 0], { env });
  const socket = dial(client.port);
  await echoed(socket, "open");
  client.kill("SIGUSR2");
  expect([(await outcome(socket)).ending, (await client.exited).code]).toEqual(["reset", 1]);
});
