import { networkInterfaces } from "node:os";
import { describe, expect, onTestFinished, test } from "vitest";
import { linkDiallers } from "../../src/client/dial-link.js";
import { remote as parseRemote } from "../../src/config/web.js";
import { FinalError } from "../../src/errors.js";
import { authority } from "../helpers/certificates.js";
import { run } from "../helpers/command.js";
import { KEY, startServer } from "../helpers/library.js";
import { bytesOf, sha256 } from "../helpers/random.js";
import { dial, echoed, echoServer, freePort, outcome, serve } from "../helpers/sockets.js";
import { until } from "../helpers/wait.js";
import {
  answering,
  complaintOf,
  cookieBalancer,
  farAway,
  httpProxy,
  linkedClient,
  rewriting,
  serveTls,
  splice,
  startWebServer,
} from "../helpers/web.js";

const hasIpv6 = Object.values(networkInterfaces()).some((all) =>
  all.some(({ address }) => address === "::1"),
);

const diallersFor = (text) => linkDiallers(parseRemote(text), () => ({ connectTimeout: 10_000, remote: [] }));

async function linkFrom(dialOne) {
  const link = await new Promise((done) => dialOne(done));
  if (link instanceof Error) throw link;
  onTestFinished(() => link.close(new Error("the test is over")));
}

describe("behind a balancer that pins by cookie", () => {
  test("a resume reaches the session's own server, beside the cookie that --header gives", async () => {
    const front = await cookieBalancer([(await startWebServer()).port, (await startWebServer()).port]);
    const client = await linkedClient({
      remote: `ws://127.0.0.1:${front.port}/door`,
      header: "Cookie: own=1",
    });
    const socket = dial(client.port);
    await echoed(socket, "before");
    front.cut();
    expect(await echoed(socket, "after")).toBe("after");
    expect(front.requests[1].head).toContain(`Cookie: own=1; pin=${front.requests[0].port}\r\n`);
  });

  test("a long link has its cookie renewed, until it closes", async () => {
    const server = await startWebServer();
    const heads = [];
    const front = await rewriting(server.port, (answer, request) =>
      answer.replace("\r\n", `\r\nSet-Cookie: age=${heads.push(request)}; Max-Age=2\r\n`),
    );
    const client = await linkedClient({ remote: server.urlAt(front.port) });
    await until(() => heads.length === 3);
    expect(heads.map((head) => /age=\d/.exec(head)?.[0])).toEqual([undefined, "age=1", "age=2"]);
    expect(client.status().peers[0].resumes).toBe(0);
    await client.close();
    await until(() => front.sockets.every((socket) => socket.destroyed || socket.readableEnded));
  });

  test("a lane reaches the session's own server, and carries a download", async () => {
    const download = bytesOf(1, 4_000_000);
    const forward = (await serve((socket) => socket.end(download))).address;
    const servers = [await startWebServer({ forward }), await startWebServer({ forward })];
    const front = await cookieBalancer(servers.map(({ port }) => port));
    const path = await farAway(front.port);
    const client = await linkedClient({ remote: `ws://${path.address}/door` });
    expect(sha256((await outcome(dial(client.port))).bytes)).toBe(sha256(download));
    await until(() => servers[0].status().peers[0].lanes > 0);
    expect(path.sockets[1].bytesWritten).toBeGreaterThan(100_000);
    expect(new Set(front.requests.map(({ port }) => port))).toEqual(new Set([servers[0].port]));
  });

  test("only an accepted main link's cookies are kept, and only for its session", async () => {
    const [a, b] = [(await startWebServer()).port, (await startWebServer()).port];
    const front = await cookieBalancer([a, b]);
    const newDialler = diallersFor(`ws://127.0.0.1:${front.port}/door`);
    const dialler = newDialler();
    await linkFrom(dialler.dial);
    await linkFrom(dialler.dial);
    dialler.onAccepted();
    await linkFrom(dialler.dialLane);
    front.astray = true;
    await linkFrom(dialler.dialLane);
    front.astray = false;
    await linkFrom(dialler.dial);
    await linkFrom(newDialler().dial);
    expect(front.requests.map(({ port, head }) => [port, head.includes("Cookie")])).toEqual([
      [a, false],
      [b, false],
      [b, true],
      [a, true],
      [b, true],
      [b, false],
    ]);
  });
});

test("a reload's proxy and headers serve the next link, and the present one stays", async () => {
  const front = await cookieBalancer([(await startWebServer()).port]);
  const proxy = await httpProxy();
  const options = { remote: `ws://127.0.0.1:${front.port}/door`, listen: 0, key: KEY };
  const client = await linkedClient({ ...options, header: "X-Token: old" });
  const socket = dial(client.port);
  await client.reload({ ...options, header: "X-Token: new", via: proxy.address });
  await echoed(socket, "before");
  expect(front.requests).toHaveLength(1);
  front.cut();
  await echoed(socket, "after");
  expect([front.requests[1].head, proxy.asked.length]).toEqual([expect.stringContaining("X-Token: new"), 1]);
});

test("a front that needs longer than --connect-timeout on every connection is reached all the same", async () => {
  const server = await startWebServer();
  const slow = await serve((socket) => setTimeout(splice, 300, socket, server.port));
  const { logs } = await linkedClient({ remote: server.urlAt(slow.port), connectTimeout: "250ms" });
  expect(logs).toContainEqual(expect.objectContaining({ code: "TIMED_OUT" }));
});

test("a dial that is cancelled half-way closes its connection, and says no more", async () => {
  const silent = await serve((socket) => socket.resume());
  const results = [];
  const cancel = diallersFor(`ws://${silent.address}/door`)().dial((result) => results.push(result));
  await until(() => silent.sockets[0]?.bytesRead > 0);
  cancel();
  await until(() => silent.sockets[0].readableEnded);
  expect(results).toEqual([]);
});

describe.skipIf(!hasIpv6)("of the two addresses of localhost", () => {
  async function deadThenLive(onConnection, scheme = "") {
    const port = await freePort();
    const dead = await serve(onConnection, { port });
    await startServer({ listen: `${scheme}[::1]:${port}`, forward: (await echoServer()).address });
    return { dead, remote: `${scheme}localhost:${port}` };
  }

  test.each([
    ["closes", (socket) => socket.destroy(), ""],
    ["says nothing", () => {}, ""],
    ["answers 502", (socket) => socket.end("HTTP/1.1 502 Bad Gateway\r\n\r\n"), "ws://"],
  ])("the second is tried if the first %s, and the next session starts there", async (_, act, scheme) => {
    const { dead, remote } = await deadThenLive(act, scheme);
    const options = { remote, listen: 0, key: KEY, handshakeTimeout: "1s" };
    const client = await linkedClient(options);
    await client.reload({ ...options, chunkSize: 4096 });
    await until(() => client.logs.filter(({ msg }) => msg === "link up").length === 2);
    expect(dead.sockets).toHaveLength(1);
  });

  test("ping tries both", async () => {
    const { remote } = await deadThenLive((socket) => socket.destroy());
    expect(await run(["ping", "--remote", remote])).toMatchObject({ code: 0, stderr: "" });
  });

  test("ping tells how each failed, and begins with the one that got further", async () => {
    const port = await freePort();
    await serve((socket) => socket.destroy(), { port });
    await serve((socket) => socket.resume().end("HTTP/1.1 401 No\r\n\r\n"), { host: "::1", port });
    expect(await run(["ping", "--remote", `ws://localhost:${port}`])).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/at ::1, .*answered 401.*; at 127.0.0.1, .*gave no answer/),
    });
  });

  test("the first is dialled again while the second refuses", async () => {
    const first = await serve(undefined, { port: await freePort() });
    const dialler = diallersFor(`localhost:${first.port}`)();
    for (let count = 0; count < 3; count++) await linkFrom(dialler.dial);
    await until(() => first.sockets.length === 3);
  });

  test("lanes and resumes go where the session is, whatever a later session has found", async () => {
    const port = await freePort();
    const [first, second] = [await serve(undefined, { port }), await serve(undefined, { host: "::1", port })];
    const newDialler = diallersFor(`localhost:${port}`);
    const [older, newer] = [newDialler(), newDialler()];
    await linkFrom(older.dial);
    older.onAccepted();
    for (let count = 0; count < 2; count++) await linkFrom(newer.dial);
    newer.onAccepted();
    for (const dialOne of [newer.dialLane, older.dialLane, older.dial]) await linkFrom(dialOne);
    await until(() => first.sockets.length + second.sockets.length === 6);
    expect([first.sockets.length, second.sockets.length]).toEqual([4, 2]);
  });
});

describe("a remote that is no tunnel server is named, long before the deadline, and the key is not blamed", () => {
  const saying = (text) => () => serve((socket) => socket.write(Buffer.from(text, "latin1")));
  test.each([
    ["SSH", saying("SSH-2.0-OpenSSH_9.2\r\n")],
    ["HTTP", () => answering("400 Bad Request", "x".repeat(3000))],
    ["HTTP", saying("<!DOCTYPE HTML>\n<html>")],
    ["HTTP", async () => ({ address: (await startWebServer()).port })],
    ["TLS", saying("\x15\x03\x03\x00\x02\x02\x46")],
    ["TLS", () => serveTls(authority().issue().pem)],
    ["not a tunnel server", () => echoServer()],
    ["text", saying("220 mail ESMTP\r\n")],
  ])("%s (%#)", async (protocol, start) => {
    const { code, msg } = await complaintOf({ remote: (await start()).address, handshakeTimeout: "1h" });
    expect([code, msg]).toEqual(["NO_ANSWER", expect.stringContaining(protocol)]);
    expect(msg).not.toContain("key");
  });
});

test("a silent remote may have another key, or lie behind a path that drops large packets", async () => {
  const { msg } = await complaintOf({ remote: (await serve()).address, handshakeTimeout: "50ms" });
  expect(msg).toMatch(/different key.*large packets/);
});

test.each([
  [401, true],
  [404, true],
  [429, false],
  [500, false],
  [502, false],
])("a web server's %i is final: %s", async (status, final) => {
  const { address } = await answering(`${status} No`);
  expect((await new Promise(diallersFor(`ws://${address}/door`)().dial)) instanceof FinalError).toBe(final);
});
