import { SocksClient } from "socks";
import { expect, onTestFinished, test } from "vitest";
import { folder } from "../helpers/files.js";
import { KEY, startPair } from "../helpers/library.js";
import { ASSOCIATE, askSocks, associate, socksDatagram, udpEcho, udpPeer } from "../helpers/proxy.js";
import { bytesOf, sha256 } from "../helpers/random.js";
import { outcome } from "../helpers/sockets.js";
import { until } from "../helpers/wait.js";

// Loopback and the tunnel keep datagrams in order, so one that arrives shows that those before it never will.

const ALLOW = ["127.0.0.1:*", "[::1]:*"];
/** The most that IPv4 carries, less the SOCKS header. */
const LARGEST = 65_507 - 10;

async function associated(options = {}, relay = undefined) {
  const pair = await startPair({ allow: ALLOW }, { socks: 0 }, relay);
  return { ...pair, ...(await associate(pair.port, options)) };
}

test("the package socks sends a datagram and gets the answer", async () => {
  const { port } = await startPair({ allow: ALLOW }, { socks: 0 });
  const [target, application] = [await udpEcho(), await udpPeer()];
  const client = new SocksClient({
    proxy: { host: "127.0.0.1", port, type: 5 },
    command: "associate",
    destination: { host: "0.0.0.0", port: 0 },
  });
  const { socket, remoteHost } = await new Promise((established, failed) =>
    client.on("established", established).on("error", failed).connect(),
  );
  onTestFinished(() => void socket.destroy());
  const frame = { remoteHost: { host: target.host, port: target.port }, data: Buffer.from("hi") };
  await application.send(SocksClient.createUDPFrame(frame), remoteHost);
  expect(SocksClient.parseUDPFrame((await application.next()).bytes)).toMatchObject(frame);
});

test("datagrams from empty to the largest go both ways whole", async () => {
  const [{ application, send }, target] = [await associated(), await udpEcho()];
  for (const size of [0, 1, 2048, 40_000, LARGEST]) {
    await send(target, bytesOf(size, size));
    expect(sha256((await application.next()).bytes)).toBe(sha256(socksDatagram(target, bytesOf(size, size))));
  }
});

test.for([
  ["localhost", "127.0.0.1"],
  ["::1", "::1"],
])("a datagram for %s is answered from %s", async ([host, address], { skip }) => {
  const target = await udpEcho(address).catch(() => skip("this machine has no IPv6"));
  const { application, send } = await associated();
  await send({ host, port: target.port }, "hi");
  expect((await application.next()).bytes).toEqual(socksDatagram(target, "hi"));
});

test("an answer with no room for the header is dropped, and the next arrives", async () => {
  const [{ application, send }, target] = [await associated(), await udpPeer()];
  await send(target, "hi");
  const { from } = await target.next();
  await target.send(Buffer.alloc(LARGEST + 1), from);
  await target.send("small", from);
  expect((await application.next()).bytes).toEqual(socksDatagram(target, "small"));
});

test("fragments, malformed datagrams and those for port 0 are dropped", async () => {
  const [{ application, relay, send }, target] = [await associated(), await udpPeer()];
  const fragment = socksDatagram(target, "fragment").fill(1, 2, 3);
  for (const bytes of [fragment, "", Buffer.of(0, 0, 0, 1, 127), Buffer.of(0, 0, 0, 9, 0, 0)]) {
    await application.send(bytes, relay);
  }
  await send({ port: 0 }, "nowhere");
  await send(target, "sound");
  expect(String((await target.next()).bytes)).toBe("sound");
});

test.each([
  ["another host", "127.0.0.2", false],
  ["a port that the request did not name", "127.0.0.1", true],
])("a datagram from %s is dropped", async (_what, host, declarePort) => {
  const [{ relay, send }, target] = [await associated({ declarePort }), await udpPeer()];
  await (await udpPeer(host)).send(socksDatagram(target, "stranger"), relay);
  await send(target, "own");
  expect(String((await target.next()).bytes)).toBe("own");
});

test("where the request names no port, the first datagram settles it", async () => {
  const [{ relay, send }, target] = [await associated(), await udpPeer()];
  await send(target, "first");
  await (await udpPeer()).send(socksDatagram(target, "stranger"), relay);
  await send(target, "last");
  await until(() => target.texts().includes("last"));
  expect(target.texts()).toEqual(["first", "last"]);
});

test.each([
  ["its destination", (target) => target],
  ["its destination by name", ({ port }) => ({ host: "localhost", port })],
  ["an address behind a NAT", () => ({ host: "127.0.0.9", port: 9 })],
])("a request that declares %s in place of its source is served", async (what, declare) => {
  const { port } = await startPair({ allow: ALLOW }, { socks: 0 });
  const [target, application] = [await udpEcho(), await udpPeer()];
  const relay = await askSocks(port, ASSOCIATE, declare(target));
  await application.send(socksDatagram(what.includes("NAT") ? target : declare(target), "hi"), relay);
  expect((await application.next()).bytes).toEqual(socksDatagram(target, "hi"));
});

test.each(["127.0.0.1", "localhost"])(
  "under rules for %s, only a host that was sent to may answer, from any port that they allow",
  async (host) => {
    const [target, other, forbidden] = [await udpPeer(), await udpPeer(), await udpPeer()];
    const stranger = await udpPeer("127.0.0.2");
    const allow = [`${host}:${target.port}`, `${host}:${other.port}`, "127.0.0.2:*"];
    const { application, send } = await associate((await startPair({ allow }, { socks: 0 })).port);
    await send({ host, port: target.port }, "read");
    const { from } = await target.next();
    for (const peer of [stranger, forbidden, other]) await peer.send("block", from);
    expect((await application.next()).bytes).toEqual(socksDatagram(other, "block"));
    await send(other, "ack");
    expect(await other.next()).toEqual({ bytes: Buffer.from("ack"), from });
  },
);

test("when the first address of a name refuses, its datagrams go to the next", async ({ skip }) => {
  const target = await udpEcho("::1").catch(() => skip("this machine has no IPv6"));
  const { application, send } = await associated();
  for (const text of ["one", "two"]) await send({ host: "localhost", port: target.port }, text);
  await until(() => application.received.length === 2);
  expect(target.texts()).toEqual(["one", "two"]);
});

test("after a reload, answers keep coming from exactly the addresses that are still allowed", async () => {
  const [{ application, send, server }, kept, dropped] = [
    await associated(),
    await udpPeer(),
    await udpPeer(),
  ];
  for (const target of [kept, dropped]) await send(target, "subscribe");
  const [{ from }] = [await kept.next(), await dropped.next()];
  await server.reload({ key: KEY, listen: "127.0.0.1:0", allow: `127.0.0.1:${kept.port}` });
  for (const target of [dropped, kept]) await target.send("news", from);
  expect((await application.next()).bytes).toEqual(socksDatagram(kept, "news"));
});

test.each(["end", "resetAndDestroy"])("the association goes with its control connection: %s", async (how) => {
  const [{ application, control, relay, send, client, server }, target] = [
    await associated(),
    await udpEcho(),
  ];
  await send(target, "hi");
  await application.next();
  control[how]();
  await until(() => [client, server].every((role) => role.status().peers[0].streams === 0));
  const refused = new Promise((resolve) => application.socket.on("error", resolve));
  application.socket.connect(relay.port, relay.host, () => application.socket.send("anybody?"));
  expect((await refused).code).toBe("ECONNREFUSED");
});

test("an association outlives its link, and its control connection is reset with the session", async () => {
  const [{ application, control, send, link, server }, target] = [await associated({}, {}), await udpEcho()];
  link.cut();
  await send(target, "hi");
  expect((await application.next()).bytes).toEqual(socksDatagram(target, "hi"));
  const ended = outcome(control);
  await server.close({ timeoutMs: 0 });
  expect((await ended).ending).toBe("reset");
});

test("a proxy port that is a Unix socket has no UDP, and says so", async () => {
  const path = folder().path("socks");
  const { client } = await startPair({ allow: ALLOW }, { socks: `unix:${path}` });
  expect((await askSocks({ path }, ASSOCIATE, { port: 0 })).code).toBe(7);
  expect(await client.logged("refused")).toMatchObject({ reason: "bad_proxy_request", target: "udp" });
});
