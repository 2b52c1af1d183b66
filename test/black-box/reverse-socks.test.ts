import { once } from "node:events";
import { describe, expect, test } from "vitest";
import { program } from "../helpers/command.js";
import { folder } from "../helpers/files.js";
import { KEY, startClient, startPair } from "../helpers/library.js";
import {
  ASSOCIATE,
  askSocks,
  BIND,
  CONNECT,
  concat,
  ESTABLISHED,
  httpConnect,
  NO_PASSWORD,
  socksRequest,
} from "../helpers/proxy.js";
import { bytesOf, sha256 } from "../helpers/random.js";
import {
  dial,
  echoed,
  echoServer,
  exchange,
  freePort,
  outcome,
  readBytes,
  serve,
} from "../helpers/sockets.js";
import { sleep, until } from "../helpers/wait.js";

const PAGE = "HTTP/1.1 200 OK\r\nContent-Length: 5\r\n\r\nhello";
const webSite = () => serve((socket) => socket.once("data", () => socket.end(PAGE)));
const basic = (login) => `Proxy-Authorization: Basic ${btoa(login)}`;
/** The listen stream is not counted. */
const visitorsOf = (role) => role.status().peers[0].streams - 1;

/** The server allows the port, and would itself reach nothing. `port` is the proxy on the server. */
async function start(options, through = undefined) {
  const port = await freePort();
  const own = { reverse: `${port}`, allow: "127.0.0.1:*", listen: [], ...options };
  const pair = await startPair({ allowReverse: `${port}` }, own, through);
  await pair.client.logged("reverse port open");
  const remote = `127.0.0.1:${pair.server.address.port}`;
  return { ...pair, port, reload: (changes) => pair.client.reload({ key: KEY, remote, ...own, ...changes }) };
}

async function connected(port, target, ...headers) {
  const socket = dial(port);
  socket.write(httpConnect(target.address, ...headers));
  expect(String(await readBytes(socket, ESTABLISHED.length))).toBe(ESTABLISHED);
  return socket;
}

describe.each([
  ["socks5", "127.0.0.1"],
  ["socks5h", "localhost"],
  ["socks4a", "localhost"],
  ["http", "localhost"],
])("curl through %s://", (scheme, host) => {
  const curl = (port, site, login = "") =>
    program(
      ["curl", "-qsSp", "-x", `${scheme}://${login}127.0.0.1:${port}`, `http://${host}:${site.port}/`],
      {
        env: { PATH: process.env.PATH },
      },
    ).exited;

  test("reaches what the client's rules name, and nothing else", async () => {
    const [allowed, other] = [await webSite(), await webSite()];
    const { port, client } = await start({ allow: `${host}:${allowed.port}` });
    expect(await curl(port, allowed)).toMatchObject({ code: 0, stdout: "hello" });
    expect(await curl(port, other)).toMatchObject({ stdout: "", stderr: expect.stringMatching(/SOCKS|403/) });
    expect([other.sockets, client.status().refusals]).toEqual([[], { not_allowed: 1 }]);
  });

  test("needs the password, where one is set", async () => {
    const site = await webSite();
    const { port } = await start({ socksAuthFile: folder().write("users", "ann:secret") });
    for (const login of ["", "ann:wrong@"]) expect((await curl(port, site, login)).code).not.toBe(0);
    expect(site.sockets).toEqual([]);
    expect((await curl(port, site, "ann:secret@")).stdout).toBe(scheme === "socks4a" ? "" : "hello");
  });
});

test("with no rule the client does not start, and says what to add", async () => {
  await expect(startClient({ remote: "127.0.0.1:1", reverse: "1080" })).rejects.toThrow(/add --allow /);
});

describe("a connection", () => {
  test.each([
    [0, "in one write"],
    [3_000_000, "in one write"],
    [5, "a byte at a time"],
  ])("keeps the %i bytes and the end that come behind its request, %s", async (size, how) => {
    const [{ port }, target, payload] = [await start(), await echoServer(), bytesOf(size, 1)];
    const wire = concat(NO_PASSWORD, socksRequest(CONNECT, target), payload);
    const socket = dial(port);
    const ended = outcome(socket);
    for (const piece of how === "in one write" ? [] : wire) {
      socket.write(Buffer.of(piece));
      await sleep(2);
    }
    socket.end(how === "in one write" ? wire : "");
    const { bytes, ending } = await ended;
    // The reply does not give the client's address away.
    expect(bytes.subarray(0, 12).toString("hex")).toBe("050005000001000000000000");
    expect([sha256(bytes.subarray(12)), ending]).toEqual([sha256(payload), "end"]);
  });

  test("passes a target's greeting, its half-close and a reset from either side", async () => {
    const [{ port }, target] = [await start(), await serve((socket) => socket.end("hi"))];
    const visitor = await connected(port, target);
    expect(await outcome(visitor)).toMatchObject({ text: "hi", ending: "end" });
    const far = outcome(target.sockets[0]);
    visitor.write("still open");
    await until(() => target.sockets[0].bytesRead > 0);
    visitor.resetAndDestroy();
    expect(await far).toMatchObject({ text: "still open", ending: "reset" });

    const rude = await serve((socket) => socket.once("data", () => socket.resetAndDestroy()));
    expect((await exchange(await connected(port, rude), "hi")).ending).toBe("reset");
  });

  test("survives a lost link, in the middle of its request too", async () => {
    const [{ port, link, client }, target] = [await start({}, {}), await echoServer()];
    const socket = dial(port);
    socket.write("CONNECT ");
    await until(() => visitorsOf(client) === 1);
    link.cut();
    const { text } = await exchange(socket, `${target.address} HTTP/1.1\r\n\r\nhi`);
    expect(text).toBe(`${ESTABLISHED}hi`);
  });
});

test("what cannot be served gets its protocol's own answer, and leaves no stream", async () => {
  const [{ port, client }, closed] = [await start(), { port: await freePort() }];
  for (const [command, code] of [
    [CONNECT, 5],
    [BIND, 7],
    [ASSOCIATE, 7],
  ]) {
    const answer = await askSocks(port, command, closed);
    expect([answer.code, (await exchange(answer.socket)).ending]).toEqual([code, "end"]);
  }
  const { text } = await exchange(dial(port), `GET http://127.0.0.1:${closed.port}/ HTTP/1.1\r\n\r\n`);
  expect(text).toMatch(/^HTTP\/1.1 501 .*CONNECT/s);
  await until(() => visitorsOf(client) === 0);
});

describe("a reload", () => {
  test("resets the connections that the new rules forbid, and no others", async () => {
    const [kept, dropped] = [await echoServer(), await echoServer()];
    const { port, reload } = await start();
    const [stays, goes] = [await connected(port, kept), await connected(port, dropped)];
    const endings = Promise.all([goes, dropped.sockets[0]].map(outcome));
    await reload({ allow: kept.address });
    expect(await endings).toMatchObject([{ ending: "reset" }, { ending: "reset" }]);
    expect(await echoed(stays, "hi")).toBe("hi");
    expect((await exchange(dial(port), httpConnect(dropped.address))).text).toMatch(" 403 ");
  });

  test("resets the connections of a password that it removes, and cannot take all passwords away", async () => {
    const [files, target] = [folder(), await echoServer()];
    const { port, reload } = await start({ socksAuthFile: files.write("a", "ann:a\nbob:b") });
    const [ann, bob] = [
      await connected(port, target, basic("ann:a")),
      await connected(port, target, basic("bob:b")),
    ];
    const ended = outcome(bob);
    await reload({ socksAuthFile: files.write("b", "ann:a") });
    expect([(await ended).ending, await echoed(ann, "hi")]).toEqual(["reset", "hi"]);
    await reload({ socksAuthFile: undefined });
    expect((await exchange(dial(port), httpConnect(target.address))).text).toMatch(" 407 ");
  });
});

describe("strangers", () => {
  test("who send garbage, floods or nothing are dropped while a connection echoes beside them", async () => {
    const [{ port, client }, target] = [await start({ handshakeTimeout: "400ms" }), await echoServer()];
    const healthy = await connected(port, target);
    const starts = ["", "\x04\x01", "\x05\x01\x00", "\x05\x01\x02\x01", "CONNECT a.test:1 HTTP/1.1\r\n"];
    const strangers = starts.flatMap((first, seed) =>
      [0, 9, 1_000_000].map((size) => {
        const socket = dial(port);
        socket.write(concat(first, bytesOf(size, seed)));
        return outcome(socket);
      }),
    );
    expect(await echoed(healthy, "during")).toBe("during");
    await Promise.all(strangers);
    await until(() => visitorsOf(client) === 1);
    expect([await echoed(healthy, "after"), target.sockets.length]).toEqual(["after", 1]);
    expect(Object.keys(client.status().refusals)).toContain("proxy_timeout");
  });

  test.each([{ maxHandshakes: 3 }, { maxStreams: 6 }])(
    "who stall make room for a newcomer under %j",
    async (limit) => {
      const [{ port, client }, target] = [await start(limit), await echoServer()];
      for (let count = 0; count < 6; count++) {
        const socket = dial(port);
        socket.write(NO_PASSWORD);
        await once(socket, "data");
      }
      expect(await echoed(await connected(port, target), "hi")).toBe("hi");
      expect(client.status().refusals).toEqual({ handshake_limit: 4 });
    },
  );

  test("do not hold up a drain, which lets a connection finish", async () => {
    const [{ port, client }, target] = [await start(), await echoServer()];
    const [busy, stalled] = [await connected(port, target), outcome(dial(port))];
    await until(() => visitorsOf(client) === 2);
    expect(JSON.stringify(client.listStreams(10))).toContain(`"target":"${target.address}"`);
    const closed = client.close();
    expect((await stalled).ending).toBe("reset");
    expect(await exchange(busy, "hi")).toMatchObject({ text: "hi", ending: "end" });
    await closed;
  });
});
