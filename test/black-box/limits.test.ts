import { once } from "node:events";
import { readFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { daemon, daemonPair, memoryOf, serverDaemon } from "../helpers/command.js";
import { startClient, startPair, startServer } from "../helpers/library.js";
import { bytesOf, sha256 } from "../helpers/random.js";
import { dial, echoed, echoServer, exchange, outcome, serve } from "../helpers/sockets.js";
import { sleep, until } from "../helpers/wait.js";

const linux = process.platform === "linux";
const BLOCK = Buffer.alloc(65_536);
const linesAbout = ({ logs }, reason) => logs.filter((line) => line.reason === reason);
const works = (port) => until(async () => (await exchange(dial(port), "again")).text === "again");

/** A target that sends as fast as it can. `sent` counts what the kernel has taken. */
async function firehose() {
  const hose = await serve(async (socket) => {
    while (!socket.destroyed) {
      await new Promise((written) => socket.write(BLOCK, written));
      hose.sent += BLOCK.length;
    }
  });
  return Object.assign(hose, { sent: 0 });
}

test.each(["server", "client"])(
  "past the %s's --max-streams, connections are reset with one log line",
  async (side) => {
    const limit = (role) => (role === side ? { maxStreams: 3 } : {});
    const { port, client } = await startPair(
      { forward: (await echoServer()).address, ...limit("server") },
      limit("client"),
    );
    const open = [dial(port), dial(port), dial(port)];
    for (const socket of open) await echoed(socket, "x");
    for (let count = 0; count < 5; count++) expect((await outcome(dial(port))).ending).toBe("reset");
    expect(linesAbout(client, "stream_limit")).toMatchObject([
      { msg: expect.stringContaining("--max-streams") },
    ]);
    expect((await exchange(open[0], "still fine")).text).toBe("still fine");
    await works(port);
  },
);

test("past --max-sessions, a client is told why, and gets in when there is room", async () => {
  const { server, client } = await startPair({ forward: (await echoServer()).address, maxSessions: 1 });
  const second = await startClient({ remote: server.address.port, listen: 0 });
  await second.logged("--max-sessions");
  await client.close();
  await works(second.port);
  expect(linesAbout(server, "session_limit")).toHaveLength(1);
});

test("past --max-buffer, new streams are refused until readers catch up or leave", async () => {
  const forward = [(await echoServer()).address, `hose=${(await firehose()).address}`];
  const { port, client } = await startPair({ forward }, { maxBuffer: "1MiB" });
  const open = dial(port);
  await echoed(open, "x");
  const stalled = Array.from({ length: 20 }, () => client.connect("hose").on("error", () => {}));
  await until(() => client.status().bufferedBytes >= 1 << 20);
  expect((await outcome(dial(port))).ending).toBe("reset");
  expect(linesAbout(client, "buffer_limit")).toHaveLength(1);
  expect(await echoed(open, "still fine")).toBe("still fine");
  for (const duplex of stalled) duplex.destroy();
  await works(port);
});

test("idle strangers past --max-handshakes lose their places to a real client", async () => {
  const server = await startServer({
    forward: (await echoServer()).address,
    maxHandshakes: 50,
    handshakeTimeout: "1h",
  });
  const strangers = Array.from({ length: 200 }, () => dial(server.address.port).resume());
  await until(() => strangers.filter((socket) => socket.readableEnded).length === 150);
  await works((await startClient({ remote: server.address.port, listen: 0 })).port);
  expect([strangers[0].readableEnded, strangers[199].readableEnded]).toEqual([true, false]);
  expect(linesAbout(server, "handshake_limit")).toHaveLength(1);
});

describe.runIf(linux)("a process", () => {
  test.each(["server", "client"])(
    "of a %s that runs out of descriptors refuses, harms nobody, and recovers",
    async (side) => {
      const wrap = (role) => (role === side ? ["sh", "-c", 'ulimit -n 100 && exec "$@"', "sh"] : []);
      const server = await serverDaemon(["--forward", (await echoServer()).address], {
        wrap: wrap("server"),
      });
      const client = await daemon(["client", "--remote", server.address, "--listen", 0], {
        wrap: wrap("client"),
      });
      const starved = { server, client }[side];
      const first = dial(client.port);
      await echoed(first, "x");

      const crowd = Array.from({ length: 150 }, () => dial(client.port));
      const answers = await Promise.all(
        crowd.map((socket) => echoed(socket, "x").catch((error) => error.code)),
      );
      expect(new Set(answers.map((answer) => answer.replace("EPIPE", "ECONNRESET")))).toEqual(
        new Set(["x", "ECONNRESET"]),
      );
      expect((await starved.logged("file descriptors")).reason).toBe("descriptor_limit");
      await until(
        () => readFileSync(`/proc/${starved.pid}/stat`, "utf8").split(" ")[2] === "S",
        "it to sleep",
      );
      expect(await echoed(first, "unharmed")).toBe("unharmed");
      for (const socket of crowd) socket.destroy();
      await works(client.port);
    },
  );

  test("with 50 readers stalled against a fast sender levels off, and carries another stream", async () => {
    const hose = await firehose();
    const { server, client, port } = await daemonPair(
      ["--forward", hose.address, "--forward", `echo=${(await echoServer()).address}`],
      ["--listen", 0, "--listen", "0=echo"],
    );
    await Promise.all(Array.from({ length: 50 }, () => once(dial(port).pause(), "connect")));
    await until(async () => {
      const before = hose.sent;
      await sleep(500);
      return before > 0 && hose.sent === before;
    }, "the sender to be stopped");

    const sent = bytesOf(1, 16 << 20);
    const { bytes } = await exchange(dial(client.logs.find(({ target }) => target === "echo").port), sent);
    expect(sha256(bytes)).toBe(sha256(sent));
    for (const child of [server, client]) expect(memoryOf(child, "VmHWM")).toBeLessThan(200);
  });
});
