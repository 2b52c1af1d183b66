import { once } from "node:events";
import { Agent, createServer, request } from "node:http";
import { describe, expect, onTestFinished, test } from "vitest";
import { folder } from "../helpers/files.js";
import { KEY, startClient, startPair } from "../helpers/library.js";
import { concat, ESTABLISHED, httpConnect } from "../helpers/proxy.js";
import { bytesOf, sha256 } from "../helpers/random.js";
import { dial, echoServer, exchange, freePort, outcome, serve } from "../helpers/sockets.js";
import { sleep, until } from "../helpers/wait.js";

const proxied = (client = {}, server = {}) =>
  startPair({ allow: "127.0.0.1:*", ...server }, { socks: 0, ...client });
const head = (...lines) => Buffer.from([...lines, "", ""].join("\r\n"), "latin1");
const get = (site, ...headers) => head(`GET http://${site.address}/ HTTP/1.1`, ...headers);
const page = (text, ...headers) =>
  concat(head("HTTP/1.1 200 OK", `Content-Length: ${text.length}`, ...headers), text);
const basic = (login) => `Proxy-Authorization: Basic ${btoa(login)}`;
const streamsOn = (role) => role.status().peers[0].streams;

/** Keeps what a socket receives. `sees(text)` waits for a part of it. */
function record(socket) {
  const heard = {
    socket,
    text: "",
    sees: (text) =>
      until(
        () => heard.text.includes(text),
        () => `${text} in ${heard.text}`,
      ),
  };
  socket.on("data", (bytes) => (heard.text += bytes.toString("latin1")));
  return heard;
}

/** A target that answers each connection's first bytes, with bytes or by a function. `calls` has what it heard. */
async function site(answer = page("hello")) {
  const calls = [];
  const server = await serve((socket) => {
    calls.push(record(socket));
    socket.once("data", () => (typeof answer === "function" ? answer(socket) : socket.end(answer)));
  });
  return { ...server, calls, call: () => until(() => calls[0]?.text && calls[0]) };
}

/** Writes a piece again and again, and counts how often that worked before the socket stalled. */
async function writesTaken(socket, piece) {
  const write = () => new Promise((done) => socket.write(piece, () => done(true)));
  let written = 0;
  while (written < 200 && (await Promise.race([write(), sleep(200)]))) written++;
  return written;
}

async function webServer(handler) {
  const server = createServer(handler);
  onTestFinished(() => server.close().closeAllConnections());
  await once(server.listen(0, "127.0.0.1"), "listening");
  return `http://127.0.0.1:${server.address().port}/`;
}

describe("a request", () => {
  test("reaches its target with the path as written, the URL's host, and no header meant for the proxy", async () => {
    const [{ port }, target] = [await proxied(), await site()];
    const sent = head(
      `GET HTTP://ann:secret@${target.address}/a/../%7e//b?c='d'#e HTTP/1.1`,
      "Host: elsewhere.test",
      "x-Kept: caf\xe9",
      "x-Kept: 2",
      "Connection: X-Named, close",
      ...[
        "X-Named: 1",
        "Keep-Alive: 5",
        "Proxy-Connection: keep-alive",
        "TE: trailers",
        "Upgrade: x",
        basic("a:b"),
      ],
    );
    await exchange(dial(port), sent);
    const expected = [`Host: ${target.address}`, "x-Kept: caf\xe9", "x-Kept: 2", "Connection: close"];
    expect(target.calls[0].text).toBe(
      head("GET /a/../%7e//b?c='d' HTTP/1.1", ...expected).toString("latin1"),
    );
  });

  test.each([
    ["a method of its own", "RPC_IN_DATA", "/", "A: b"],
    ["UTF-8 in its query", "VERSION-CONTROL", `/?q=${Buffer.from("voilà").toString("latin1")}`, "A: b"],
    ["a login token of 48 kB", "GET", "/", `Authorization: Negotiate ${"A".repeat(48_000)}`],
  ])("with %s passes as it is", async (_what, method, path, field) => {
    const [{ port }, target] = [await proxied(), await site(() => {})];
    dial(port).write(head(`${method} http://${target.address}${path} HTTP/1.1`, field));
    await (await target.call()).sees(`${method} ${path} HTTP/1.1\r\nHost: ${target.address}\r\n${field}\r\n`);
  });

  test("with no forwards left is answered by the port, and any other has one less", async () => {
    const [{ port }, target] = [await proxied(), await site()];
    const ask = (method, count) =>
      head(`${method} http://${target.address}/ HTTP/1.1`, `Max-Forwards: ${count}`, "Cookie: secret");
    const { text } = await exchange(
      dial(port),
      concat(ask("OPTIONS", 0), ask("TRACE", 0), ask("OPTIONS", 3)),
    );
    expect(text).toMatch(
      /^HTTP\/1.1 200 .*This is a proxy.*message\/http.*TRACE http:.*Max-Forwards: 0.*hello$/s,
    );
    expect(text).not.toContain("secret");
    expect(target.calls.map(({ text }) => text.match(/Max-Forwards: \d/g))).toEqual([["Max-Forwards: 2"]]);
  });

  test.each(["utf8", "latin1"])("may give its password in %s", async (encoding) => {
    const { port } = await proxied({ socksAuthFile: folder().write("users", "zoë:pässword") });
    const login = (text) => `Proxy-Authorization: Basic ${Buffer.from(text, encoding).toString("base64")}`;
    const target = await site();
    const { text } = await exchange(
      dial(port),
      concat(get(target, login("zoë:pässword")), get(target, login("zoë:pàssword"))),
    );
    expect(text).toContain("helloHTTP/1.1 407 ");
  });

  test("keeps its framing, even if Connection names it", async () => {
    const [{ port }, target] = [await proxied(), await site(() => {})];
    const line = `DELETE http://${target.address} HTTP/1.1`;
    dial(port).write(concat(head(line, "Connection: Content-Length", "Content-Length: 4"), "body"));
    await (await target.call()).sees("Content-Length: 4\r\n\r\nbody");
    expect(target.calls[0].text).toMatch(/^DELETE \/ HTTP/);
  });

  test.each([
    ["a path with no host", 400, () => head("GET / HTTP/1.1", "Host: localhost")],
    ["an https URL", 501, (at) => head(`GET https://${at}/ HTTP/1.1`)],
    ["an impossible port", 400, () => head("GET http://localhost:65536/ HTTP/1.1")],
    [
      "two framings",
      400,
      (at) => head(`PUT http://${at}/ HTTP/1.1`, "Content-Length: 1", "Transfer-Encoding: chunked"),
    ],
    [
      "two lengths",
      400,
      (at) => head(`PUT http://${at}/ HTTP/1.1`, "Content-Length: 1", "Content-Length: 2"),
    ],
    ["too long a header", 431, (at) => head(`GET http://${at}/ HTTP/1.1`, `X: ${"x".repeat(66_000)}`)],
  ])("with %s gets status %i, first or later on its connection", async (_what, status, bad) => {
    const [{ port }, target] = [await proxied(), await site()];
    expect((await exchange(dial(port), bad(target.address))).text).toMatch(RegExp(`^HTTP/1.1 ${status} `));
    const socket = dial(port);
    socket.write(concat(get(target), bad(target.address)));
    const later = await outcome(socket);
    expect(later).toMatchObject({ text: expect.stringContaining(`helloHTTP/1.1 ${status} `), ending: "end" });
    expect(target.calls).toHaveLength(1);
  });

  test("that finds no link gets status 503", async () => {
    const { port } = await startClient({
      remote: `127.0.0.1:${await freePort()}`,
      socks: 0,
      connectTimeout: "50ms",
    });
    expect((await exchange(dial(port), get({ address: "127.0.0.1:1" }))).text).toMatch(
      /^HTTP\/1.1 503 .*no link/s,
    );
  });

  test("that expects to continue is told so by its target, or not at all", async () => {
    const { port } = await proxied();
    const put = (target) =>
      head(`PUT http://${target.address}/ HTTP/1.1`, "Expect: 100-continue", "Content-Length: 4");
    const willing = await site((socket) => socket.write(head("HTTP/1.1 100 Continue")));
    const application = record(dial(port));
    application.socket.write(put(willing));
    await application.sees("HTTP/1.1 100 Continue\r\n\r\n");
    application.socket.write("body");
    await willing.calls[0].sees("\r\n\r\nbody");

    const socket = dial(port);
    socket.write(put(await site(head("HTTP/1.1 413 Too Large", "Content-Length: 0"))));
    expect((await outcome(socket)).text).toMatch(/^HTTP\/1.1 413 Too Large\r\n.*Connection: close/s);
  });

  test.each([
    ["a reset", (socket) => socket.resetAndDestroy()],
    ["an end", (socket) => socket.end()],
    ["a malformed chunk", (socket) => socket.write("zz\r\n")],
  ])("whose body is cut by %s is a reset to its target", async (_how, cut) => {
    const [{ port }, target] = [await proxied(), await site(() => {})];
    const socket = dial(port);
    socket.write(
      concat(head(`PUT http://${target.address}/ HTTP/1.1`, "Transfer-Encoding: chunked"), "2\r\nab\r\n"),
    );
    await (await target.call()).sees("2\r\nab\r\n");
    const ended = outcome(target.sockets[0]);
    cut(socket);
    expect(await ended).toMatchObject({ text: "", ending: "reset" });
  });

  test("whose application has left does not stay open on a silent target", async () => {
    const [{ port, client }, target] = [
      await proxied(),
      await site((socket) => socket.on("end", () => socket.end())),
    ];
    const socket = dial(port);
    socket.write(get(target));
    await target.call();
    socket.destroy();
    await until(() => streamsOn(client) === 0);
    expect(target.sockets[0].readableEnded).toBe(true);
  });
});

describe("a response", () => {
  test("keeps its own headers and trailers, and loses those of its hop", async () => {
    const kept = ["Set-Cookie: a=1", "Content-Disposition: inline; filename=caf\xe9", "Set-Cookie: b=2"];
    const dropped = [
      "Connection: X-Named",
      "X-Named: 1",
      "Keep-Alive: timeout=9",
      "Proxy-Authenticate: Basic",
    ];
    const hints = head("HTTP/1.1 103 Early Hints", "Link: </a>");
    const chunked = concat(
      head("HTTP/1.1 299 Fine", "Transfer-Encoding: chunked"),
      "1\r\na\r\n0\r\nX-Sum: 1\r\n\r\n",
    );
    const { port } = await proxied();
    const [sized, trailed] = [
      await site(concat(hints, page("hello", ...dropped, ...kept))),
      await site(chunked),
    ];
    const application = record(dial(port));
    application.socket.write(concat(get(sized), get(trailed)));
    await application.sees("1\r\na\r\n0\r\nX-Sum: 1\r\n\r\n");
    const first = head("HTTP/1.1 200 OK", ...kept, "Content-Length: 5", "Connection: keep-alive");
    expect(application.text).toContain(concat(hints, first, "helloHTTP/1.1 299 Fine").toString("latin1"));
  });

  test("that is untidy arrives tidy", async () => {
    const untidy =
      "HTTP/1.0 200\nServer : camera\n 1.0\nCache Control: no\nContent-Length: 2\nContent-Length: 2\n\nhi";
    const { text } = await exchange(dial((await proxied()).port), get(await site(untidy)));
    expect(text).toBe(
      `${head("HTTP/1.1 200 ", "Server: camera 1.0", "Content-Length: 2", "Connection: keep-alive")}hi`,
    );
  });

  test("that comes before its request's body is whole does not cost the connection", async () => {
    const target = await site((socket) => socket.write(page("early")));
    const application = record(dial((await proxied()).port));
    application.socket.write(
      concat(head(`PUT http://${target.address}/ HTTP/1.1`, "Content-Length: 4"), "bo"),
    );
    await application.sees("keep-alive\r\n\r\nearly");
    application.socket.write(concat("dy", get(target)));
    await target.calls[0].sees("bodyGET / ");
  });

  test("streams while its request still does", async () => {
    const url = await webServer((incoming, response) => incoming.pipe(response));
    const outgoing = request({ host: "127.0.0.1", port: (await proxied()).port, method: "POST", path: url });
    outgoing.write("first");
    const [response] = await once(outgoing, "response");
    expect(String((await once(response, "data"))[0])).toBe("first");
    const [rest, body] = [response.toArray(), bytesOf(3_000_000, 1)];
    outgoing.end(body);
    expect(sha256(Buffer.concat(await rest))).toBe(sha256(body));
  });

  test("that is not read holds its target back", async () => {
    const [{ port, client }, target] = [
      await proxied(),
      await site((socket) => socket.write(head("HTTP/1.1 200 OK"))),
    ];
    dial(port).write(get(target));
    const { socket } = await target.call();
    expect(await writesTaken(socket, Buffer.alloc(1 << 20))).toBeLessThan(100);
    expect(streamsOn(client)).toBe(1);
  });

  const BEGUN = {
    "a length": concat(head("HTTP/1.1 200 OK", "Content-Length: 9"), "part"),
    chunks: concat(head("HTTP/1.1 200 OK", "Transfer-Encoding: chunked"), "4\r\npart\r\n"),
    "no length": concat(head("HTTP/1.0 200 OK"), "part"),
  };
  const CUTS = {
    "its target's reset": ({ socket }) => socket.resetAndDestroy(),
    "its target's end": ({ socket }) => socket.end(),
    "the server's exit": ({ server }) => server.close({ timeoutMs: 0 }),
    "the client's exit": ({ client }) => client.close({ timeoutMs: 0 }),
  };

  test.each([
    ["a length", "its target's end", "1.1"],
    ["chunks", "its target's end", "1.1"],
    ["chunks", "its target's end", "1.0"],
    ["no length", "its target's reset", "1.1"],
    ["no length", "its target's reset", "1.0"],
    ["no length", "the server's exit", "1.1"],
    ["no length", "the client's exit", "1.0"],
  ])("with %s that is cut by %s is a reset in HTTP/%s", async (framing, cut, version) => {
    const [pair, target] = [await proxied(), await site((socket) => socket.write(BEGUN[framing]))];
    const application = record(dial(pair.port));
    const ended = outcome(application.socket);
    application.socket.write(head(`GET http://${target.address}/ HTTP/${version}`));
    await application.sees("part");
    await CUTS[cut]({ ...pair, socket: target.sockets[0] });
    expect(await ended).toMatchObject({ text: expect.stringMatching(/part(\r\n)?$/), ending: "reset" });
  });

  test.each([
    ["1.1", "4\r\npart\r\n0\r\n\r\n"],
    ["1.0", "\r\n\r\npart"],
  ])("with no length is whole in HTTP/%s if its target ends cleanly", async (version, tail) => {
    const [{ port, client }, target] = [await proxied({ logStreams: true }), await site(BEGUN["no length"])];
    const { text, ending } = await exchange(
      dial(port),
      head(`GET http://${target.address}/ HTTP/${version}`),
    );
    expect([text.slice(-tail.length), ending]).toEqual([tail, "end"]);
    expect(await client.logged("stream closed")).toMatchObject({ ending: "clean" });
  });

  test.each([
    ["nothing", ""],
    ["another protocol", "SSH-2.0-x\r\n"],
    ["an impossible status", head("HTTP/1.1 099 x", "Content-Length: 0")],
    ["a coding that was not asked for", head("HTTP/1.1 200 OK", "Transfer-Encoding: gzip")],
    ["two lengths", page("hello", "Content-Length: 4")],
    ["an upgrade that was not asked for", head("HTTP/1.1 101 OK", "Connection: Upgrade", "Upgrade: x")],
  ])("of %s becomes status 502", async (_what, answer) => {
    const { text } = await exchange(dial((await proxied()).port), get(await site(answer)));
    expect(text).toMatch(/^HTTP\/1.1 502 Bad Gateway/);
  });

  test("that is whole counts, whatever follows it", async () => {
    const [{ port }, junk] = [await proxied(), await site(concat(page("one"), "junk"))];
    const abrupt = await site((socket) => socket.write(page("two"), () => socket.resetAndDestroy()));
    const { text, ending } = await exchange(dial(port), concat(get(junk), get(abrupt), get(junk)));
    expect([text.match(/one|two|junk/g), ending]).toEqual([["one", "two", "one"], "end"]);
  });
});

describe("on a kept-alive connection", () => {
  test("each request is judged and routed on its own, and answered in order", async () => {
    const [one, two, forbidden] = [await site(page("one")), await site(page("two")), await site()];
    const closed = { address: `127.0.0.1:${await freePort()}` };
    const { port } = await proxied({}, { allow: [one, two, closed].map(({ address }) => address) });
    const bodiless = head(`HEAD http://${two.address}/ HTTP/1.1`);
    const { text } = await exchange(
      dial(port),
      concat(get(one), get(forbidden), bodiless, get(closed), get(two)),
    );
    expect(text.match(/(?<=HTTP\/1.1 )\d+|one|two/g).join(" ")).toBe("200 one 403 200 502 200 two");
    expect(forbidden.sockets).toEqual([]);
  });

  test("requests for one site share one connection to it, which ends with the application's", async () => {
    const seen = new Set();
    const url = await webServer(({ socket }, response) => seen.add(socket) && response.end("hi"));
    const { port, client } = await proxied({ logStreams: true });
    const agent = new Agent({ keepAlive: true, maxSockets: 1 });
    const sockets = new Set();
    for (let count = 0; count < 30; count++) {
      const [response] = await once(request({ host: "127.0.0.1", port, path: url, agent }).end(), "response");
      sockets.add(response.socket);
      expect((await response.toArray()).join("")).toBe("hi");
    }
    expect([sockets.size, seen.size]).toEqual([1, 1]);
    agent.destroy();
    expect(await client.logged("stream closed")).toMatchObject({ ending: "clean" });
    expect(streamsOn(client)).toBe(0);
  });

  test("a login that belongs to the connection is announced, and no other application shares it", async () => {
    const challenge = head("HTTP/1.1 401 Who", "WWW-Authenticate: NTLM", "Content-Length: 0");
    const [{ port }, target] = [await proxied(), await site((socket) => socket.write(challenge))];
    for (const application of [record(dial(port)), record(dial(port))]) {
      application.socket.write(get(target));
      await application.sees("Proxy-Support: Session-Based-Authentication");
    }
    expect(target.calls).toHaveLength(2);
  });

  test.each([
    ["GET", { text: expect.stringMatching(/hello.*hello$/s), ending: "end" }, 2],
    ["POST", { text: expect.stringMatching(/hello$/), ending: "reset" }, 1],
  ])("a %s that meets its target's close is repeated only if that is safe", async (method, result, calls) => {
    const target = await site((socket) => socket.once("data", () => socket.end()).write(page("hello")));
    const application = record(dial((await proxied()).port));
    const ended = outcome(application.socket);
    application.socket.write(get(target));
    await application.sees("hello");
    application.socket.end(head(`${method} http://${target.address}/ HTTP/1.1`));
    expect(await ended).toMatchObject(result);
    expect(target.calls).toHaveLength(calls);
  });

  test("a busy one does not keep a draining server's session", async () => {
    const [{ port, server, client }, url] = [
      await proxied({ connectTimeout: "100ms" }),
      await webServer((_, response) => response.end("hi")),
    ];
    const application = record(dial(port));
    application.socket.write(head(`GET ${url} HTTP/1.1`));
    await application.sees("hi");
    const closed = server.close();
    await until(() => !client.status().ready);
    application.socket.write(head(`GET ${url} HTTP/1.1`));
    await Promise.all([application.sees("HTTP/1.1 503 "), closed]);
  });

  test("requests may come while a large response is backed up", async () => {
    const [{ port }, large, small] = [
      await proxied(),
      await site(page("x".repeat(12_000_000))),
      await site(),
    ];
    const socket = dial(port);
    socket.write(get(large));
    await until(() => socket.readableLength > 0);
    for (let count = 0; count < 5; count++) {
      await sleep(20);
      socket.write(get(small));
    }
    const { text, ending } = await exchange(socket);
    expect([text.length > 12_000_000, text.match(/hello/g).length, ending]).toEqual([true, 5, "end"]);
  });

  test("a CONNECT may follow, with its payload", async () => {
    const [{ port }, target, echo] = [await proxied(), await site(), await echoServer()];
    const payload = "0123456789".repeat(30_000);
    const { text, ending } = await exchange(
      dial(port),
      concat(get(target), httpConnect(echo.address), payload),
    );
    expect([text.endsWith(`hello${ESTABLISHED}${payload}`), ending]).toEqual([true, "end"]);
  });

  test("each request needs the password that is in force", async () => {
    const files = folder();
    const [{ port, client, server }, target] = [
      await proxied({ socksAuthFile: files.write("a", "ann:old") }),
      await site(),
    ];
    const allowed = get(target, basic("ann:old"));
    for (const next of [get(target), httpConnect(target.address)]) {
      expect((await exchange(dial(port), concat(allowed, next))).text).toContain("helloHTTP/1.1 407 ");
    }
    const application = record(dial(port));
    application.socket.write(allowed);
    await application.sees("hello");
    const remote = `127.0.0.1:${server.address.port}`;
    await client.reload({ key: KEY, remote, socks: 0, socksAuthFile: files.write("b", "ann:new") });
    expect((await exchange(application.socket, allowed)).text).toMatch(
      /^HTTP\/1.1 407 .*Proxy-Authenticate: Basic/s,
    );
    expect(target.calls).toHaveLength(3);
  });

  test("silence ends it, and is no fault", async () => {
    const [{ port, client }, target] = [await proxied({ handshakeTimeout: "500ms" }), await site()];
    const socket = dial(port);
    socket.write(get(target));
    expect(await outcome(socket)).toMatchObject({ text: expect.stringMatching(/hello$/), ending: "end" });
    expect(client.status().refusals).toEqual({});
  });

  test("an idle one makes room for a new one", async () => {
    const [{ port }, target] = [await proxied({ maxHandshakes: 1 }), await site()];
    const idle = record(dial(port));
    idle.socket.write(get(target));
    await idle.sees("hello");
    const ended = outcome(idle.socket);
    expect((await exchange(dial(port), get(target))).text).toMatch(/hello$/);
    expect(await ended).toMatchObject({ text: "", ending: "end" });
  });

  test("requests that are sent ahead wait in the kernel", async () => {
    const [{ port }, target] = [await proxied(), await site(() => {})];
    const socket = dial(port);
    const piece = String(get(target, `A: ${"a".repeat(10_000)}`)).repeat(100);
    expect(await writesTaken(socket, piece)).toBeLessThan(30);
    await target.call();
    expect(target.calls.map(({ text }) => text.match(/GET/g).length)).toEqual([1]);
  });

  test("a long pipeline is answered to its end", async () => {
    const [{ port }, url] = [await proxied(), await webServer((_, response) => response.end("hi"))];
    const { text, ending } = await exchange(dial(port), String(head(`GET ${url} HTTP/1.1`)).repeat(200));
    expect([text.match(/\r\nhi/g).length, ending]).toEqual([200, "end"]);
  });

  test("a drain closes the idle, and lets a response that is under way finish", async () => {
    const [{ port, client }, quick, slow] = [await proxied(), await site(), await site(() => {})];
    const [idle, busy] = [record(dial(port)), dial(port)];
    idle.socket.write(get(quick));
    busy.write(concat(get(slow), get(quick)));
    await Promise.all([idle.sees("hello"), slow.call()]);
    const closed = client.close();
    expect((await outcome(idle.socket)).ending).toBe("end");
    slow.sockets[0].end(page("late"));
    expect(await outcome(busy)).toMatchObject({
      text: expect.stringMatching(/Connection: close.*late$/s),
      ending: "end",
    });
    await closed;
  });
});

describe("an upgrade", () => {
  const UPGRADE = ["Connection: Upgrade", "Upgrade: echo"];

  test("that the target accepts makes a tunnel, with the bytes that came early on either side", async () => {
    const accepted = head("HTTP/1.1 101 Switching Protocols", ...UPGRADE);
    const target = await site((socket) =>
      socket.write(concat(accepted, "ready "), () => socket.pipe(socket)),
    );
    const result = await exchange(
      dial((await proxied()).port),
      concat(get(target, ...UPGRADE, basic("a:b")), "early"),
    );
    expect(result).toMatchObject({ text: `${accepted}ready early`, ending: "end" });
    expect(target.calls[0].text).toBe(
      `${head("GET / HTTP/1.1", `Host: ${target.address}`, ...UPGRADE)}early`,
    );
  });

  test("that it declines passes no later request on to it", async () => {
    const [{ port }, target] = [await proxied(), await site((socket) => socket.write(page("no")))];
    const socket = dial(port);
    socket.write(concat(get(target, ...UPGRADE), get(target, basic("a:b"))));
    expect(await outcome(socket)).toMatchObject({
      text: expect.stringMatching(/close.*no$/s),
      ending: "end",
    });
    expect(target.calls.map(({ text }) => text.match(/GET/g).length)).toEqual([1]);
  });

  test("with a body is served as an ordinary request", async () => {
    const url = await webServer(async (incoming, response) =>
      response.end(`${incoming.headers.upgrade} ${await incoming.toArray()}`),
    );
    const sent = concat(head(`POST ${url} HTTP/1.1`, ...UPGRADE, "Content-Length: 4"), "body");
    expect((await exchange(dial((await proxied()).port), sent)).text).toMatch(/undefined body$/);
  });
});
