import { describe, expect, test } from "vitest";
import { folder, newKey } from "../helpers/files.js";
import { startClient, startPair, startServer } from "../helpers/library.js";
import { bytesOf, sha256 } from "../helpers/random.js";
import { relay } from "../helpers/relay.js";
import { dial, echoed, echoServer, exchange, outcome, serve } from "../helpers/sockets.js";
import { sleep, until } from "../helpers/wait.js";

const RULES = { home: { allowPublish: "nas" }, laptop: { forward: "nas" } };
const refused = (role, reason) => until(() => role.status().refusals[reason], reason);
const published = (client) => client.logged(/^service open/);

/** A server with a key for each name in `rules`. `join` starts a client with one of them, behind a relay. */
async function serverFor(rules, options = {}) {
  const files = folder();
  const keyFiles = Object.fromEntries(Object.keys(rules).map((name) => [name, files.write(name, newKey())]));
  const config = (now) => ({
    listen: "127.0.0.1:0",
    clients: Object.entries(now).map(([name, own]) => ({ name, keyFile: keyFiles[name], ...own })),
    ...options,
  });
  const server = await startServer(config(rules));
  async function join(name, own) {
    const link = await relay(server.address.port);
    const client = await startClient({ keyFile: keyFiles[name], remote: link.address, ...own });
    await client.logged("link up");
    return Object.assign(client, { link });
  }
  return { server, join, setRules: (now) => server.reload(config(now)) };
}

/** `port` on the laptop leads to `target` at home. */
async function start(target, options = {}, rules = RULES) {
  const started = await serverFor(rules, options);
  const home = await started.join("home", { publish: `nas=${target.address}` });
  await published(home);
  const laptop = await started.join("laptop", { listen: "0=nas" });
  return { ...started, home, laptop, port: laptop.port };
}

describe("a stream to a private service", () => {
  test("works with one shared key, and opens no port on the server", async () => {
    const publish = `nas=${(await echoServer()).address}`;
    const { client, server, port } = await startPair(
      { allowPublish: "nas", forward: "nas" },
      { publish, listen: "0=nas" },
    );
    await published(client);
    expect(await exchange(dial(port), "hi")).toMatchObject({ text: "hi", ending: "end" });
    expect(server.status().listening).toHaveLength(1);
  });

  test("keeps every byte while first one link is cut, then the other, then both", async () => {
    const { port, home, laptop, server } = await start(await echoServer());
    const [socket, piece] = [dial(port), bytesOf(1_000_000, 1)];
    const result = outcome(socket);
    for (const sides of [[home], [laptop], [home, laptop]]) {
      const before = socket.bytesRead;
      const sent = socket.bytesWritten;
      socket.write(piece);
      await until(() => socket.bytesRead > Math.max(before, sent));
      for (const { link } of sides) link.cut();
    }
    socket.end();
    const { bytes, ending } = await result;
    expect([sha256(bytes), ending]).toEqual([sha256(Buffer.concat([piece, piece, piece])), "end"]);
    await until(() => server.status().peers.every(({ resumes }) => resumes >= 2));
  });

  test.each(["laptop", "home"])(
    "is slowed by a reader at the %s, and costs the server little",
    async (side) => {
      const target = await serve();
      const { port, server } = await start(target);
      const near = dial(port);
      const far = await until(() => target.sockets[0]);
      const [reader, writer] = side === "laptop" ? [near, far] : [far, near];
      const piece = Buffer.alloc(1 << 20);
      const write = () => new Promise((done) => writer.write(piece, () => done(true)));
      let written = 1;
      while (written < 200 && (await Promise.race([write(), sleep(300)]))) written++;
      expect(written).toBeLessThan(64);
      expect(server.status().bufferedBytes).toBeLessThan(8 << 20);
      writer.end();
      const { bytes, ending } = await outcome(reader);
      expect([bytes.length, ending]).toEqual([written << 20, "end"]);
    },
  );

  test.each([
    ["laptop", "end"],
    ["laptop", "reset"],
    ["home", "end"],
    ["home", "reset"],
  ])("passes a half-close from the %s, and then the other side's bytes and %s", async (side, ending) => {
    const target = await serve();
    const { port, server } = await start(target);
    const near = dial(port);
    const far = await until(() => target.sockets[0]);
    const [first, second] = side === "laptop" ? [near, far] : [far, near];
    const answer = exchange(first, "question");
    expect(await outcome(second)).toMatchObject({ text: "question", ending: "end" });
    second.write("answer");
    await until(() => first.bytesRead > 0);
    if (ending === "end") second.end();
    else second.resetAndDestroy();
    expect(await answer).toMatchObject({ text: "answer", ending });
    await until(() => server.status().peers.reduce((sum, { streams }) => sum + streams, 0) === 1);
  });

  test.each([
    ["the home key is revoked", { laptop: RULES.laptop, spare: RULES.home }],
    ["the laptop's key is revoked", { home: RULES.home }],
    ["the name is granted to another key", { ...RULES, home: { allow: "127.0.0.1:1" }, spare: RULES.home }],
    ["the laptop loses its grant", { ...RULES, laptop: { allow: "127.0.0.1:1" } }],
  ])("is reset at both ends when %s", async (_what, rules) => {
    const target = await echoServer();
    const { port, setRules } = await start(target, {}, { ...RULES, spare: { allow: "127.0.0.1:1" } });
    const socket = dial(port);
    await echoed(socket, "hi");
    const endings = Promise.all([socket, target.sockets[0]].map(outcome));
    await setRules(rules);
    expect(await endings).toMatchObject([{ ending: "reset" }, { ending: "reset" }]);
  });
});

describe("a key", () => {
  test.each([
    ["may only reach the name", RULES.laptop],
    ["may publish another name", { allowPublish: "nas2" }],
    ["may reach any port", { allow: "127.0.0.1:*", allowReverse: "*" }],
  ])("that %s cannot take it, even while its owner is away", async (_what, other) => {
    const [{ server, join }, decoy] = [await serverFor({ ...RULES, other }), await echoServer()];
    await refused(await join("other", { publish: `nas=${decoy.address}` }), "publish_not_allowed");
    expect((await exchange(dial((await join("laptop", { listen: "0=nas" })).port), "hi")).ending).toBe(
      "reset",
    );
    expect([decoy.sockets, server.status().refusals.holder_away]).toEqual([[], 1]);
  });

  test("cannot reach a name that it may only publish, or that it has no grant for", async () => {
    const target = await echoServer();
    const { join } = await start(target, {}, { ...RULES, other: { allow: "127.0.0.1:1" } });
    for (const name of ["home", "other"]) {
      const client = await join(name, { listen: "0=nas" });
      expect((await exchange(dial(client.port), "hi")).ending).toBe("reset");
      await refused(client, "unknown_target");
    }
    expect(target.sockets).toEqual([]);
  });

  test("with no rules of its own does not inherit the server's --allow-publish", async () => {
    const { join } = await serverFor({ laptop: {} }, { allowPublish: "nas", allow: "127.0.0.1:1" });
    await refused(await join("laptop", { publish: "nas=127.0.0.1:1" }), "publish_not_allowed");
  });

  test.each([
    ["another key may publish", { ...RULES, other: RULES.home }, /may both offer nas/],
    ["is a target's", { home: RULES.home, other: { forward: "nas=127.0.0.1:1" } }, /both a target and/],
    ["nobody may publish", { laptop: RULES.laptop }, /--allow-publish nas/],
  ])("cannot be granted a name that %s", async (_what, rules, message) => {
    await expect(serverFor(rules)).rejects.toThrow(message);
  });
});

describe("when the home side", () => {
  test("is silent, a new stream is reset within the server's --connect-timeout, and an open one waits", async () => {
    const { port, home, laptop } = await start(await echoServer(), { connectTimeout: "300ms" });
    const open = dial(port);
    await echoed(open, "before");
    home.link.refusing = true;
    home.link.silence();
    expect((await outcome(dial(port))).ending).toBe("reset");
    await refused(laptop, "holder_away");
    home.link.refusing = false;
    for (const { near } of home.link.links) near.resetAndDestroy();
    expect(await echoed(open, "after")).toBe("after");
  });

  test("drains, its streams finish and its successor gets the name, with no caller refused", async () => {
    const [old, next] = [await echoServer(), await serve((socket) => socket.resume().end("next"))];
    const { port, home, join } = await start(old);
    const open = dial(port);
    await echoed(open, "before");
    await refused(await join("home", { publish: `nas=${next.address}` }), "held_by_other_client");
    const closed = home.close();
    await until(async () => {
      const { text, ending } = await exchange(dial(port), "old");
      expect(ending).toBe("end");
      return text === "next";
    });
    expect(await exchange(open, "after")).toMatchObject({ text: "after", ending: "end" });
    await closed;
  });
});
