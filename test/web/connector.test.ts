import { once } from "node:events";
import { describe, expect, test } from "vitest";
import { version } from "../../src/version.js";
import { authority } from "../helpers/certificates.js";
import { startServer } from "../helpers/library.js";
import { bytesOf, sha256 } from "../helpers/random.js";
import { dial, echoed, echoServer, exchange, freePort, serve } from "../helpers/sockets.js";
import { sleep } from "../helpers/wait.js";
import {
  answering,
  complaintOf,
  cookieBalancer,
  httpProxy,
  linkedClient,
  rewriting,
  serveTls,
  socksProxy,
  splice,
  startWebServer,
} from "../helpers/web.js";

const MESSAGE = bytesOf(1, 600_000);
const SECRET = "s3cret";

test("plain, ws:// and wss:// links of one server carry data, directly and through each kind of proxy", async () => {
  const { tlsCa, issue } = authority();
  const { files, pem } = issue({ names: "IP:127.0.0.1,DNS:server.invalid" });
  const listen = ["127.0.0.1:0", "ws://127.0.0.1:0/door", "wss://127.0.0.1:0/door"];
  const server = await startServer({ listen, forward: (await echoServer()).address, ...files });
  const remotesAt = (host) =>
    listen.map((text, at) => text.replace("127.0.0.1:0", `${host}:${server.addresses[at].port}`));
  expect(server.status().listening).toEqual(remotesAt("127.0.0.1"));

  const login = "al ice:p@ss/word";
  const proxies = {
    http: await httpProxy({ login }),
    https: await httpProxy({ login, pem }),
    socks5: await socksProxy({ login }),
  };
  const ways = [
    ...remotesAt("127.0.0.1").map((remote) => ({ remote })),
    // Only the proxy knows this name.
    ...Object.entries(proxies).flatMap(([scheme, { address }]) =>
      remotesAt("server.invalid").map((remote) => ({
        remote,
        via: `${scheme}://al%20ice:p%40ss%2Fword@${address}`,
      })),
    ),
  ];
  for (const way of ways) {
    const client = await linkedClient({ ...way, tlsCa, lanes: 0 });
    expect(sha256((await exchange(dial(client.port), MESSAGE)).bytes), JSON.stringify(way)).toBe(
      sha256(MESSAGE),
    );
    expect(client.status().peers[0]).toMatchObject({ name: way.remote, resumes: 0 });
    await client.close();
  }
  for (const { asked } of Object.values(proxies))
    expect(asked).toEqual(Array(3).fill(expect.stringContaining("server.invalid")));
});

test("the upgrade carries the query, the login and the headers, and nothing shows them", async () => {
  const front = await cookieBalancer([(await startWebServer()).port]);
  const client = await linkedClient({
    remote: `ws://me:${SECRET}@127.0.0.1:${front.port}/door?token=${SECRET}`,
    header: ["host: front.example", `X-Token: ${SECRET}`, "x-token: more"],
  });
  expect(front.requests[0].head.split("\r\n")).toEqual(
    expect.arrayContaining([
      `GET /door?token=${SECRET} HTTP/1.1`,
      `Authorization: Basic ${btoa(`me:${SECRET}`)}`,
      "host: front.example",
      `User-Agent: sealed-tunnel/${version()}`,
      `x-token: ${SECRET}, more`,
    ]),
  );
  expect(front.requests[0].head.match(/^host:/gim)).toHaveLength(1);
  expect(JSON.stringify([client.logs, client.status()])).not.toContain(SECRET);
});

describe("an untidy answer is borne with", () => {
  const LARGE = `X-Large: ${"x".repeat(60_000)}\r\n`;

  test.each([
    ["bare line feeds", "HTTP/1.0 200 OK\nVia: x\n\n"],
    ["no reason", "HTTP/1.1 200\r\n\r\n"],
    ["spaces and an empty line", "\r\nHTTP/1.1  201  OK\r\n\r\n"],
    ["an interim response", "HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 200 OK\r\n\r\n"],
    ["lengths", "HTTP/1.1 200 OK\r\nContent-Length: 5\r\nTransfer-Encoding: chunked\r\n\r\n"],
    ["odd headers", "HTTP/1.1 200 OK\r\nProxy agent : a\x01\r\n \r\nno colon\r\n\r\n"],
    ["a large header", `HTTP/1.1 200 OK\r\n${LARGE}\r\n`],
  ])("from a proxy: %s", async (_, answer) => {
    const server = await startWebServer();
    let request = "";
    const proxy = await serve(async (socket) => {
      request = String((await once(socket, "data"))[0]);
      for (const piece of [answer.slice(0, 3), answer.slice(3, -1)]) {
        socket.write(piece);
        await sleep(1);
      }
      socket.write(answer.slice(-1));
      splice(socket, server.port);
    });
    const client = await linkedClient({ remote: server.url, via: proxy.address });
    expect(await echoed(dial(client.port), "hello")).toBe("hello");
    expect(request).toContain("\r\nUser-Agent: sealed-tunnel/");
  });

  test.each([
    ["bare line feeds", (answer) => answer.replaceAll("\r", "")],
    ["an interim response", (answer) => `HTTP/1.1 103 Early Hints\r\nLink: </a>\r\n\r\n${answer}`],
    ["odd headers", (answer) => answer.replace("\r\n", "\r\nA: a\x01\r\n b\r\nContent-Length: 0\r\n")],
    ["a second Upgrade header", (answer) => answer.replace("\r\n", "\r\nUpgrade: websocket\r\n")],
    ["many headers", (answer) => answer.replace("\r\n", `\r\n${"A: b\r\n".repeat(1500)}`)],
    ["a large header", (answer) => answer.replace("\r\n", `\r\n${LARGE}`)],
  ])("from a web server: %s", async (_, rewrite) => {
    const server = await startWebServer();
    const client = await linkedClient({ remote: server.urlAt((await rewriting(server.port, rewrite)).port) });
    expect(await echoed(dial(client.port), "hello")).toBe("hello");
  });
});

test.each([
  ["socks4", "127.0.0.1", ""],
  ["socks4a", "0.0.0.1", "localhost\0"],
])("a %s proxy is asked for the address %s and the name %j", async (scheme, address, name) => {
  const server = await startWebServer();
  let request = Buffer.alloc(0);
  const proxy = await serve(async (socket) => {
    [request] = await once(socket, "data");
    socket.write(Buffer.of(0, 90, 0, 0, 0, 0, 0, 0));
    splice(socket, request.readUInt16BE(2));
  });
  await linkedClient({
    remote: `ws://localhost:${server.port}/door`,
    via: `${scheme}://me@${proxy.address}`,
  });
  expect([request.subarray(4, 8).join("."), String(request.subarray(8))]).toEqual([address, `me\0${name}`]);
});

test.each([
  ["127.0.0.1", "site.test"],
  ["localhost", "localhost"],
])("with --tls-server-name, a front at %s is asked for the host %s", async (host, asked) => {
  const { tlsCa, issue } = authority();
  let request = "";
  const { port } = await serveTls(issue({ names: "DNS:site.test" }).pem, async (socket) => {
    request = String((await once(socket, "data"))[0]);
    socket.destroy();
  });
  await complaintOf({ remote: `wss://${host}:${port}/`, tlsCa, tlsServerName: "site.test" });
  expect(request).toContain(`\r\nHost: ${asked}:${port}\r\n`);
});

describe("a failure names its hop and a remedy, and no secret", () => {
  async function expectComplaint(options, code, pattern) {
    const line = await complaintOf({ header: `X-Token: ${SECRET}`, ...options });
    expect(line).toMatchObject({ code, msg: expect.stringMatching(pattern) });
    expect(JSON.stringify(line)).not.toMatch(new RegExp(`${SECRET}|different key`));
  }

  test.each([
    ["404 Not Found", "REJECTED", /web server answered 404 for \/door \(check that the path/],
    ["502 Bad Gateway", "HOST_UNREACHABLE", /answered 502: it cannot reach the tunnel server/],
    [
      `302 Found\r\nLocation: https://sso.example/in?back=${SECRET}`,
      "REJECTED",
      /redirect to https:\/\/sso.example\/in,/,
    ],
    ["200 OK\r\nContent-Type: text/html", "REJECTED", /login page/],
    [`403 ${SECRET}`, "REJECTED", /403.*--header/],
    ["400 Bad Request", "REJECTED", /400.*wss:\/\//],
    ["101 OK\r\nConnection: upgrade\r\nUpgrade: websocket", "REJECTED", /upgrade is not valid/],
    ["nonsense", "NO_ANSWER", /no valid HTTP/],
  ])("the web server answers %j", async (head, code, pattern) => {
    const { address } = await answering(head, SECRET);
    await expectComplaint({ remote: `ws://${address}/door?${SECRET}` }, code, pattern);
  });

  test("the certificate is untrusted, expired or for another name", async () => {
    const { tlsCa, issue } = authority();
    const at = async (options) => `wss://${(await serveTls(issue(options).pem)).address}/door`;
    await expectComplaint({ remote: await at() }, "REJECTED", /web server is not trusted.*--tls-ca/);
    await expectComplaint({ remote: await at({ expired: true }), tlsCa }, "REJECTED", /has expired/);
    await expectComplaint(
      { remote: await at({ names: "DNS:other.example" }), tlsCa },
      "REJECTED",
      /another name than 127.0.0.1.*--tls-server-name/,
    );
    const via = `https://me:${SECRET}@${(await httpProxy({ pem: issue().pem })).address}`;
    await expectComplaint({ remote: 1, via }, "REJECTED", /of the proxy https:.* is not trusted/);
  });

  test.each(["TLSv1.2", "TLSv1.3"])(
    "a front or a proxy wants a client certificate, over %s",
    async (maxVersion) => {
      const { tlsCa, issue } = authority();
      const pem = { ...issue().pem, maxVersion, requestCert: true };
      const { address } = await serveTls(pem);
      await expectComplaint(
        { remote: `wss://${address}`, tlsCa },
        "REJECTED",
        /web server wants a client certificate/,
      );
      await expectComplaint(
        { remote: 1, via: `https://${address}`, tlsCa },
        "REJECTED",
        /proxy .* wants a client certificate/,
      );
      const late = await serveTls({ ...pem, rejectUnauthorized: false }, (socket) =>
        socket.resume().end("HTTP/1.1 400 No\r\n\r\n"),
      );
      await expectComplaint(
        { remote: `wss://${late.address}`, tlsCa },
        "REJECTED",
        /400.*wants a client certificate/,
      );
    },
  );

  test("the scheme is not the port's", async () => {
    const plain = (await startServer({ forward: 1 })).address.port;
    const ssh = await serve((socket) => socket.write("SSH-2.0-Example\r\n"));
    const hasty = { connectTimeout: "400ms" };
    await expectComplaint(
      { remote: `ws://127.0.0.1:${plain}`, ...hasty },
      "TIMED_OUT",
      /web server's answer.*HOST:PORT/,
    );
    await expectComplaint(
      { remote: `wss://127.0.0.1:${(await startWebServer()).port}` },
      "NO_ANSWER",
      /not as TLS.*ws:\/\//,
    );
    await expectComplaint(
      { remote: `ws://${(await serveTls(authority().issue().pem)).address}` },
      "NO_ANSWER",
      /wss:\/\//,
    );
    await expectComplaint({ remote: `ws://${ssh.address}` }, "NO_ANSWER", /answers as SSH/);
  });

  test.each([
    ["http", "", () => httpProxy({ login: "a:b" }), "REJECTED", /wants a password/],
    ["http", `me:${SECRET}@`, () => httpProxy({ login: "a:b" }), "REJECTED", /refused the user and password/],
    ["http", `me:${SECRET}@`, () => answering("403 No"), "REJECTED", /refused to connect to localhost:1/],
    [
      "http",
      `me:${SECRET}@`,
      () => answering("407 No\r\nProxy-Authenticate: NTLM"),
      "REJECTED",
      /another kind of login/,
    ],
    ["http", "", () => answering("405 No"), "REJECTED", /may be no proxy/],
    ["http", "", () => serve((socket) => socket.write("SSH-2.0-x\r\n")), "NO_ANSWER", /answers as SSH/],
    [
      "http",
      "",
      () => serve((socket) => socket.write("HTTP/1.1 100 Wait\r\n\r\n".repeat(20_000))),
      "NO_ANSWER",
      /no valid HTTP/,
    ],
    [
      "http",
      "",
      () => serve((socket) => socket.write(`HTTP/1.1 200 OK\r\nA: ${"x".repeat(400_000)}`)),
      "NO_ANSWER",
      /no valid HTTP/,
    ],
    [
      "socks4a",
      "",
      () => serve((socket) => socket.write(Buffer.of(0, 91, 0, 0, 0, 0, 0, 0))),
      "HOST_UNREACHABLE",
      /cannot reach/,
    ],
    ["http", "", () => answering("503 Sorry"), "HOST_UNREACHABLE", /cannot reach localhost:1/],
    ["http", "", () => serve((socket) => socket.end()), "NO_ANSWER", /gave no answer/],
    [
      "http",
      `me:${SECRET}@`,
      async () => ({ address: `127.0.0.1:${await freePort()}` }),
      "CONNECTION_REFUSED",
      /--via/,
    ],
    ["socks5", "", () => socksProxy({ login: "a:b" }), "REJECTED", /wants a password/],
    [
      "socks5",
      `me:${SECRET}@`,
      () => socksProxy({ login: "a:b" }),
      "REJECTED",
      /refused the user and password/,
    ],
    ["socks5", "", () => socksProxy({ reply: 2 }), "REJECTED", /refused to connect/],
    ["socks5", "", () => socksProxy({ reply: 5 }), "HOST_UNREACHABLE", /cannot reach localhost:1/],
    ["socks5", "", () => answering("400 What"), "NO_ANSWER", /not answer as SOCKS5/],
    ["socks5", "", () => serve((socket) => socket.resume().end()), "NO_ANSWER", /not answer as SOCKS5/],
  ])("a %s proxy fails (%#)", async (scheme, login, start, code, pattern) => {
    const { address } = await start();
    const named = new RegExp(`the proxy ${scheme}://${address}.*${pattern.source}`);
    await expectComplaint({ remote: 1, via: `${scheme}://${login}${address}` }, code, named);
  });
});
