import { describe, expect, test } from "vitest";
import { KEY, startClient, startPair, startServer } from "../helpers/library.js";
import { udpEcho, udpPeer } from "../helpers/proxy.js";
import { bytesOf, sha256 } from "../helpers/random.js";
import { dial, echoed, echoServer, freePort, outcome } from "../helpers/sockets.js";
import { until } from "../helpers/wait.js";

// Loopback and the tunnel keep datagrams in order, so one that arrives shows that those before it never will.

const at = (port) => ({ host: "127.0.0.1", port });
const udp = ({ port }) => `127.0.0.1:${port}/udp`;
const streamsOn = (role) => role.status().peers[0].streams;

async function ask(port, payload, application = undefined) {
  const peer = application ?? (await udpPeer());
  await peer.send(payload, at(port));
  return (await peer.next()).bytes;
}

/** Sends until there is an answer, as a real application would. */
async function insist(port, application, text) {
  await until(async () => {
    await application.send(text, at(port));
    return application.texts().includes(text);
  });
}

/** Each gives the `port` that leads to `target`, and `idle`, the streams that there are with no flow. */
const WAYS = {
  "a named target": (target, options = {}, relay = undefined) =>
    startPair({ forward: `dns=${target}/udp`, ...options }, { listen: "0/udp=dns", ...options }, relay),
  "a chosen target": (target, options = {}, relay = undefined) =>
    startPair({ allow: target, ...options }, { listen: `0/udp=${target}`, ...options }, relay),
  async "a reverse port"(target, options = {}, relay = undefined) {
    const pair = await startPair(
      { allowReverse: "*/udp", ...options },
      { reverse: `0/udp=${target}`, ...options },
      relay,
    );
    return { ...pair, port: (await pair.client.logged("reverse port open")).port, idle: 1 };
  },
};

describe.each(Object.entries(WAYS))("through %s", (_way, start) => {
  test("a burst of 150 datagrams, sent in one turn to a new flow, arrives whole", async () => {
    const [target, application] = [await udpPeer(), await udpPeer()];
    target.socket.setRecvBufferSize(1 << 20);
    const { port, client, server } = await start(`127.0.0.1:${target.port}`);
    await Promise.all([client, server].map((role) => until(() => role.status().peers[0].links > 0)));
    const burst = Array.from({ length: 150 }, (_, number) => `${number}`.padEnd(1200));
    for (const text of burst) application.send(text, at(port));
    await until(() => target.received.length === burst.length);
    expect(target.texts()).toEqual(burst);
  });

  test("datagrams from empty to the largest go both ways whole, with no PROXY header", async () => {
    const [target, application] = [await udpEcho(), await udpPeer()];
    const { port } = await start(`127.0.0.1:${target.port}`, { proxyProtocol: true });
    for (const size of [0, 1, 2048, 65_507, 65_507, 40_000]) {
      expect(sha256(await ask(port, bytesOf(size, size), application))).toBe(sha256(bytesOf(size, size)));
    }
    expect(target.received).toHaveLength(6);
  });

  test("each source has a flow of its own, which only the target can answer, and which outlives a link", async () => {
    const [target, one, two] = [await udpPeer(), await udpPeer(), await udpPeer()];
    const { port, link } = await start(`127.0.0.1:${target.port}`, {}, {});
    await one.send("one", at(port));
    const first = await target.next();
    await two.send("two", at(port));
    const second = await target.next();
    link.cut();
    await (await udpPeer()).send("stranger", first.from);
    for (const { bytes, from } of [second, first]) await target.send(bytes, from);
    expect([String((await one.next()).bytes), String((await two.next()).bytes)]).toEqual(["one", "two"]);
  });

  test("when the first address of a name refuses, the first datagrams go to the next", async ({ skip }) => {
    const target = await udpEcho("::1").catch(() => skip("this machine has no IPv6"));
    const [{ port }, application] = [await start(`localhost:${target.port}`), await udpPeer()];
    for (const text of ["one", "two"]) application.send(text, at(port));
    await until(() => application.received.length === 2);
    expect(target.texts()).toEqual(["one", "two"]);
  });

  test("a target that refuses is named as the cause", async () => {
    const { port, client, idle = 0 } = await start(`127.0.0.1:${await freePort()}`);
    await (await udpPeer()).send("hi", at(port));
    expect(await client.logged("stream refused")).toMatchObject({ reason: "connection_refused" });
    await until(() => streamsOn(client) === idle);
  });

  test("a new source for each query never uses up the streams", async () => {
    const { port, client, server } = await start(`127.0.0.1:${(await udpEcho()).port}`, { maxStreams: 16 });
    for (let count = 0; count < 20; count++) expect(String(await ask(port, "hi"))).toBe("hi");
    expect([client, server].map((role) => role.status().refusals)).toEqual([{}, {}]);
  });

  test.each(["client", "server"])("a drain of the %s does not wait for a flow", async (role) => {
    const pair = await start(`127.0.0.1:${(await udpEcho()).port}`, { drainTimeout: "1h" });
    await ask(pair.port, "hi");
    await pair[role].close();
    await until(() => streamsOn(pair.client) + streamsOn(pair.server) === 0);
  });
});

describe("TCP and UDP", () => {
  test("can share a name and a port number", async () => {
    const [stream, datagrams, port] = [await echoServer(), await udpEcho(), await freePort()];
    await startPair(
      { forward: [`dns=${stream.address}`, `dns=${udp(datagrams)}`] },
      { listen: [`${port}=dns`, `${port}/udp=dns`] },
    );
    expect([await echoed(dial(port), "tcp"), String(await ask(port, "udp"))]).toEqual(["tcp", "udp"]);
  });

  test("can share a reverse port's number", async () => {
    const [stream, datagrams, port] = [await echoServer(), await udpEcho(), await freePort()];
    const reverse = [`${port}=${stream.address}`, `${port}/udp=${udp(datagrams)}`];
    const { client } = await startPair({ allowReverse: [`${port}`, `${port}/udp`] }, { reverse });
    await until(() => client.logs.filter(({ msg }) => msg === "reverse port open").length === 2);
    expect([await echoed(dial(port), "tcp"), String(await ask(port, "udp"))]).toEqual(["tcp", "udp"]);
  });

  test.each([
    ["default TCP target", (to) => [{ forward: to }, "0/udp"], "unknown_udp_target"],
    ["named TCP target", (to) => [{ forward: `dns=${to}` }, "0/udp=dns"], "unknown_udp_target"],
    [
      "named UDP target, by its address",
      (to) => [{ forward: `dns=${to}/udp` }, `0/udp=${to}`],
      "not_allowed",
    ],
  ])("a flow does not reach a %s", async (_what, options, reason) => {
    const target = await udpPeer();
    const [server, listen] = options(`127.0.0.1:${target.port}`);
    const { port, client } = await startPair(server, { listen });
    await (await udpPeer()).send("hi", at(port));
    expect(await client.logged("stream refused")).toMatchObject({ reason });
    expect(target.received).toEqual([]);
  });

  test("a connection does not reach a UDP target", async () => {
    const { port, client } = await startPair({ forward: `${(await echoServer()).address}/udp` });
    expect((await outcome(dial(port))).ending).toBe("reset");
    expect(await client.logged("stream refused")).toMatchObject({ reason: "no_default_target" });
  });

  test.each([
    ["*", "0/udp"],
    ["*/udp", "0"],
  ])("--allow-reverse %s does not open %s", async (allowReverse, port) => {
    const { client } = await startPair(
      { allowReverse },
      { reverse: `${port}=127.0.0.1:${await freePort()}` },
    );
    expect(await client.logged("stream refused")).toMatchObject({ reason: "reverse_not_allowed" });
  });
});

describe("a flow", () => {
  const reload = (server, options) => server.reload({ key: KEY, listen: "127.0.0.1:0", ...options });

  test("stays through a reload that keeps its target, and follows one that moves it", async () => {
    const [before, after, application] = [await udpEcho(), await udpEcho(), await udpPeer()];
    const { port, server } = await startPair({ forward: udp(before) }, { listen: "0/udp" });
    await ask(port, "one", application);
    await reload(server, { forward: udp(before) });
    await ask(port, "two", application);
    expect(before.received[1].from).toEqual(before.received[0].from);
    await reload(server, { forward: udp(after) });
    await insist(port, application, "three");
    expect(before.texts()).toEqual(["one", "two"]);
  });

  test.each(Object.keys(WAYS))("through %s goes with the rule that allowed it", async (way) => {
    const [target, application] = [await udpEcho(), await udpPeer()];
    const { port, server, client } = await WAYS[way](`127.0.0.1:${target.port}`);
    await ask(port, "before", application);
    await reload(server, {});
    await application.send("after", at(port));
    await until(() => streamsOn(client) === 0);
    expect(target.texts()).toEqual(["before"]);
  });

  test("waits for the first link, and opens anew on a server that has restarted", async () => {
    const [target, application, listen] = [await udpEcho(), await udpPeer(), `127.0.0.1:${await freePort()}`];
    const { port } = await startClient({ remote: listen, listen: "0/udp" });
    await application.send("early", at(port));
    const server = await startServer({ listen, forward: udp(target) });
    expect(String((await application.next()).bytes)).toBe("early");
    await server.close();
    await startServer({ listen, forward: udp(target) });
    await insist(port, application, "again");
  });

  test("is answered from the address of localhost that it was sent to", async ({ skip }) => {
    const application = await udpPeer("::1").catch(() => skip("this machine has no IPv6"));
    const { port } = await startPair({ forward: udp(await udpEcho()) }, { listen: "localhost:0/udp" });
    await application.send("hi", { host: "::1", port });
    expect((await application.next()).from).toEqual({ host: "::1", port });
    expect(String(await ask(port, "hi"))).toBe("hi");
  });
});

test("a UDP port that is taken is named", async () => {
  const listen = udp(await udpPeer());
  await expect(startClient({ remote: `127.0.0.1:${await freePort()}`, listen })).rejects.toMatchObject({
    code: "ADDRESS_IN_USE",
    message: expect.stringContaining(listen),
  });
});
