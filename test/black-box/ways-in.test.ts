import { describe, expect, test } from "vitest";
import { folder } from "../helpers/files.js";
import { startPair } from "../helpers/library.js";
import { askSocks, BIND, CONNECT, ESTABLISHED, httpConnect, socksReply } from "../helpers/proxy.js";
import { bytesOf, sha256 } from "../helpers/random.js";
import { dial, exchange, outcome, readBytes, serve } from "../helpers/sockets.js";
import { until } from "../helpers/wait.js";

// What holds for every way in. Standard input and output have the same tests in stdio.test.ts.

/**
 * Makes a way in from `options`, which gives each role's, and `enter`, which gives the application's socket.
 * The result has the `near` and `far` ends of one connection, and the `link` that carries it.
 */
const way =
  (options, enter = ({ port }) => dial(port), unixTarget = false) =>
  async () => {
    const { path } = folder();
    const target = await serve(undefined, unixTarget ? { path: path("target") } : {});
    const [server, client] = options(target.address, path("listener"));
    const pair = await startPair(server, client, {});
    const near = await enter(pair, target, path("listener"));
    return { ...pair, near, far: await until(() => target.sockets[0]) };
  };

const proxy = (target) => [{ allow: target }, { socks: 0 }];
const reverse = (target) => [{ allowReverse: "*" }, { reverse: `0=${target}` }];
const enterReverse = async ({ client }) => dial((await client.logged("reverse port open")).port);

async function enterHttp({ port }, target) {
  const socket = dial(port);
  socket.write(httpConnect(target.address));
  expect(String(await readBytes(socket, ESTABLISHED.length))).toBe(ESTABLISHED);
  return socket;
}

async function bind() {
  const pair = await startPair({ allow: "127.0.0.1:*", allowBind: true }, { socks: 0 }, {});
  const { socket: near, port } = await askSocks(pair.port, BIND, { port: 0 });
  const far = dial(port);
  expect((await socksReply(near)).code).toBe(0);
  return { ...pair, near, far };
}

const WAYS = [
  { name: "the default target", open: way((target) => [{ forward: target }, {}]) },
  { name: "a named target", open: way((target) => [{ forward: `db=${target}` }, { listen: "0=db" }]) },
  { name: "a chosen target", open: way((target) => [{ allow: target }, { listen: `0=${target}` }]) },
  {
    name: "SOCKS CONNECT",
    open: way(proxy, async ({ port }, target) => (await askSocks(port, CONNECT, target)).socket),
  },
  { name: "SOCKS BIND", open: bind },
  { name: "HTTP CONNECT", open: way(proxy, enterHttp) },
  { name: "a reverse forward", open: way(reverse, enterReverse) },
  { name: "a reverse forward to a Unix socket", open: way(reverse, enterReverse, true), unix: "far" },
  { name: "a Unix target", open: way((target) => [{ forward: target }, {}], undefined, true), unix: "far" },
  {
    name: "a Unix listener",
    open: way(
      (target, path) => [{ forward: target }, { listen: `unix:${path}` }],
      (_pair, _target, path) => dial({ path }),
    ),
    unix: "near",
  },
];
const DIRECTIONS = [
  ["near", "far"],
  ["far", "near"],
];

describe.each(WAYS)("through $name", ({ open, unix }) => {
  // A Unix socket has no reset: it can only be closed.
  const failed = (end) => (end === unix ? "end" : "reset");

  test.each(DIRECTIONS)("the %s end half-closes, and the %s end still answers", async (first, second) => {
    const ends = await open();
    const answer = exchange(ends[first], "question");
    expect(await outcome(ends[second])).toMatchObject({ text: "question", ending: "end" });
    ends[second].end("answer");
    expect(await answer).toMatchObject({ text: "answer", ending: "end" });
  });

  test.each(DIRECTIONS.filter(([first]) => first !== unix))(
    "a reset at the %s end reaches the %s end",
    async (first, second) => {
      const ends = await open();
      ends[first].write("half");
      await readBytes(ends[second], 4);
      const ended = outcome(ends[second]);
      ends[first].resetAndDestroy();
      expect((await ended).ending).toBe(failed(second));
    },
  );

  test("a lost session fails both ends", async () => {
    const { near, far, server } = await open();
    near.write("half");
    await readBytes(far, 4);
    const ended = Promise.all([outcome(near), outcome(far)]);
    await server.close({ timeoutMs: 0 });
    expect((await ended).map(({ ending }) => ending)).toEqual([failed("near"), failed("far")]);
  });

  test("every byte arrives though the link is cut in mid-transfer", async () => {
    const { near, far, link, client } = await open();
    const sent = bytesOf(1, 1 << 20);
    const echo = outcome(near);
    far.pipe(far).once("data", () => {
      link.cut();
      near.end(sent.subarray(1 << 19));
    });
    near.write(sent.subarray(0, 1 << 19));
    const { bytes, ending } = await echo;
    expect([sha256(bytes), ending, client.status().peers[0].resumes]).toEqual([sha256(sent), "end", 1]);
  });
});
