import { once } from "node:events";
import { describe, expect, test } from "vitest";
import { daemon, program } from "../helpers/command.js";
import { startClient, startPair, startServer } from "../helpers/library.js";
import { relay } from "../helpers/relay.js";
import { dial, echoed, echoServer, exchange, freePort, outcome, serve } from "../helpers/sockets.js";
import { until } from "../helpers/wait.js";

const naming = (name) => serve((socket) => socket.write(name));
const whoAnswers = (client) => echoed(dial(client.port), "?");

describe("a connection carries on", () => {
  test.each([
    ["a cut", (link) => link.cut()],
    ["a damaged chunk on the way up", (link) => link.corrupt("up")],
    ["a damaged chunk on the way down", (link) => link.corrupt("down")],
    ["a link that goes silent", (link) => link.silence()],
  ])("after %s, with one line when the link goes down and one when it returns", async (_name, harm) => {
    const target = await echoServer();
    const { port, link, client } = await startPair({ forward: target.address }, { heartbeat: "700ms" }, {});
    const socket = dial(port);
    expect(await echoed(socket, "before")).toBe("before");
    const start = client.logs.length;
    harm(link);
    expect(await exchange(socket, "after")).toMatchObject({ text: "after", ending: "end" });
    expect(client.logs.slice(start)).toMatchObject([{ msg: "link down" }, { msg: "link up", resumed: true }]);
    expect(target.sockets.length).toBe(1);
  });

  test.runIf(process.platform === "linux")("after a change of the client's address", async () => {
    let from = "127.0.0.2";
    const { port, link, server } = await startPair(
      { forward: (await echoServer()).address },
      {},
      { from: () => from },
    );
    const socket = dial(port);
    await echoed(socket, "before");
    from = "127.0.0.3";
    link.cut();
    expect(await echoed(socket, "after")).toBe("after");
    expect(server.logs.at(-1)).toMatchObject({ resumed: true, from: expect.stringContaining(from) });
  });

  test("after an outage of many attempts, which the log does not list", async () => {
    const { port, link, client } = await startPair({ forward: (await echoServer()).address }, {}, {});
    const socket = dial(port);
    await echoed(socket, "before");
    link.refusing = true;
    link.cut();
    socket.write("during");
    await until(() => link.refused >= 4);
    link.refusing = false;
    expect((await exchange(socket, " and after")).text).toBe("during and after");
    expect(client.logs.filter(({ level }) => level === "warn").length).toBeLessThanOrEqual(2);
  });
});

describe("a connection that cannot carry on is reset at both ends", () => {
  test.each([0, "300ms"])("when no link is back within a resume timeout of %s", async (resumeTimeout) => {
    const target = await naming("x");
    const { port, link, client } = await startPair({ forward: target.address }, { resumeTimeout }, {});
    const socket = dial(port);
    await echoed(socket, "?");
    const endings = [outcome(socket), outcome(target.sockets[0])];
    link.refusing = true;
    link.cut();
    expect(await Promise.all(endings)).toMatchObject([{ ending: "reset" }, { ending: "reset" }]);
    expect(await client.logged("within --resume-timeout")).toMatchObject({ streamsReset: 1 });
    link.refusing = false;
    expect(await whoAnswers(client)).toBe("x");
  });

  test("when the server is killed, curl fails instead of saving half a file, and a new server serves", async () => {
    const target = await serve((socket) =>
      socket.once("data", () => socket.write("HTTP/1.0 200 OK\r\n\r\nhalf")),
    );
    const args = ["server", "--listen", `127.0.0.1:${await freePort()}`, "--forward", target.address];
    const server = await daemon(args);
    const client = await startClient({ remote: server.address, listen: 0 });
    const curl = program(["curl", "-sS", "--noproxy", "*", `http://127.0.0.1:${client.port}/`]);
    await until(() => client.status().peers[0].payloadBytesReceived > 0);
    server.kill("SIGKILL");
    await server.exited;
    await daemon(args);
    expect(await curl.exited).toMatchObject({ code: 56, stdout: "half" });
    await client.logged("the server no longer knows it");
    expect(await whoAnswers(client)).toBe("H");
  });
});

test("a socket that has passed both ends gets no reset, though its last acknowledgement never comes", async () => {
  const target = await serve(undefined, {}, { pauseOnConnect: true });
  const { port, link, server } = await startPair({ forward: target.address, resumeTimeout: "300ms" }, {}, {});
  await once(dial(port).end("unread"), "finish");
  await until(() => target.sockets.length === 1);
  // A later stream's end shows that the first one's has arrived.
  dial(port).end();
  await outcome(await until(() => target.sockets[1]));
  link.refusing = true;
  link.cut();
  target.sockets[0].end();
  expect(await server.logged("within --resume-timeout")).toMatchObject({ streamsReset: 2 });
  expect(await outcome(target.sockets[0])).toMatchObject({ text: "unread", ending: "end" });
});

describe("failover", () => {
  async function twoServers() {
    const servers = [
      await startServer({ forward: (await naming("1")).address }),
      await startServer({ forward: (await naming("2")).address }),
    ];
    return Promise.all(servers.map((server) => relay(server.address.port)));
  }

  test("new connections use the second remote while the first is down, and go back when it returns", async () => {
    const [first, second] = await twoServers();
    const client = await startClient({ remote: [first.address, second.address], listen: 0 });
    await until(() => client.status().peers[0].links === 1);
    const old = dial(client.port);
    expect(await echoed(old, "?")).toBe("1");

    first.refusing = true;
    first.cut();
    await client.logged("link down");
    expect(await whoAnswers(client)).toBe("2");

    first.refusing = false;
    await until(() => client.status().peers[0].resumes === 1);
    expect([await whoAnswers(client), old.destroyed]).toEqual(["1", false]);
  });

  test("a first remote that hangs does not hold new connections until its handshake times out", async () => {
    const [, second] = await twoServers();
    const client = await startClient({
      remote: [(await serve()).address, second.address],
      listen: 0,
      handshakeTimeout: "1h",
    });
    expect(await whoAnswers(client)).toBe("2");
  });
});
