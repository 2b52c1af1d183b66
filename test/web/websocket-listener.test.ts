import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { copyFileSync } from "node:fs";
import { connect } from "node:tls";
import { describe, expect, test } from "vitest";
import { encodeProxyHeader } from "../../src/proxy/proxy-header.js";
import { authority } from "../helpers/certificates.js";
import { inRecords } from "../helpers/client-hello.js";
import { KEY, startServer } from "../helpers/library.js";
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
import { until } from "../helpers/wait.js";
import { linkedClient, splice, startWebServer, stranger } from "../helpers/web.js";

const UPGRADE = "Connection: Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Version: 13\r\n";
const WHOLE_UPGRADE = `${UPGRADE}Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n`;
const request = (line, headers = "") => `${line} HTTP/1.1\r\nHost: localhost\r\n${headers}\r\n`;

test("anything but an upgrade on the right path gets one and the same 404", async () => {
  const { port } = await startWebServer();
  const requests = [
    request("GET /"),
    request("GET /door"),
    request("GET /window", WHOLE_UPGRADE),
    request("GET /door/more", WHOLE_UPGRADE),
    request("POST /door", WHOLE_UPGRADE),
    request("GET /door", UPGRADE),
    request("GET /door", "Connection: Upgrade\r\nUpgrade: h2c\r\n"),
    request("PUT /door", "Expect: 100-continue\r\nContent-Length: 5\r\n"),
    request("PUT /door", "Expect: wonders\r\n"),
    request("CONNECT localhost:1"),
    request("GET /door", `${WHOLE_UPGRADE}Long: ${"x".repeat(17_000)}\r\n`),
    request("GET /") + request("GET /door", WHOLE_UPGRADE),
    "GET / HTTP/1.1\r\n\r\n",
    "\x01not HTTP at all",
  ];
  for (const text of requests) {
    const socket = dial(port);
    socket.write(text);
    expect((await outcome(socket)).text, text).toBe(
      "HTTP/1.1 404 Not Found\r\nContent-Type: text/plain\r\nContent-Length: 0\r\nConnection: close\r\n\r\n",
    );
  }
});

test("a query and a final slash do not count as part of the path", async () => {
  const { url } = await startWebServer();
  expect((await stranger(`${url}/?token=1`)).readyState).toBe(1);
});

test("after the upgrade a stranger hears nothing, whatever it sends, until the deadline", async () => {
  const server = await startWebServer({ handshakeTimeout: "500ms" });
  const acts = [
    (webSocket) => webSocket.send(randomBytes(1400)),
    (webSocket) => webSocket.send("text"),
    (webSocket) => webSocket.send(Buffer.alloc(100_000)),
    (webSocket) => webSocket.ping(),
    (webSocket) => webSocket.close(),
    // A close frame, and a message behind it.
    (webSocket) => webSocket._socket.write(Buffer.from("888000000000828100000000ff", "hex")),
  ];
  const heard = acts.map(async (act) => {
    const webSocket = await stranger(server.url);
    act(webSocket);
    await new Promise((closed) => webSocket.on("close", closed));
    return webSocket.heard;
  });
  expect((await Promise.all(heard)).flat()).toEqual([]);
  expect(server.status().refusals).toMatchObject({ unknown_key: 1 });
});

test.each(["Content-Length: 5", "Transfer-Encoding: chunked"])(
  "an upgrade that announces a body by %s is an upgrade like any other",
  async (header) => {
    const socket = dial((await startWebServer()).port);
    socket.write(request("GET /door", `${WHOLE_UPGRADE}${header}\r\n`));
    expect(String(await readBytes(socket, 12))).toBe("HTTP/1.1 101");
  },
);

test("a stranger's frames past the cap are not parsed, and its connection ends long before the deadline", async () => {
  const server = await startWebServer({ handshakeTimeout: "1h" });
  const webSocket = await stranger(server.url);
  // Parsed, this would count as a hello under an unknown key.
  webSocket.send(randomBytes(5000));
  await new Promise((closed) => webSocket.on("close", closed));
  expect([webSocket.heard, server.status().refusals]).toEqual([[], {}]);
});

test("bytes that are not TLS, behind a TLS handshake, end the connection", async () => {
  const server = await startWebServer({ ...authority().issue().files, handshakeTimeout: "1h" });
  const relay = await serve((near) => splice(near, server.port).on("close", () => near.destroy()));
  const socket = connect({ host: "127.0.0.1", port: relay.port, rejectUnauthorized: false });
  await once(
    socket.on("error", () => {}),
    "session",
  );
  relay.sockets[0].emit("data", Buffer.alloc(100));
  await until(() => socket.resume().destroyed);
});

test("bytes that TLS takes in silence count towards the cap", async () => {
  const server = await startWebServer({ ...authority().issue().files, handshakeTimeout: "1h" });
  const socket = dial(server.port);
  // Half of a ClientHello of 64 KiB, with one byte in each record.
  socket.write(inRecords(Buffer.concat([Buffer.of(1, 1, 0, 0), Buffer.alloc(32_768)]), [1]));
  expect((await outcome(socket)).text).toBe("");
});

test("one deadline covers TLS and a request that never ends", async () => {
  const { files } = authority().issue();
  const server = await startWebServer({ ...files, handshakeTimeout: "300ms" });
  const silent = dial(server.port);
  const slow = connect({ host: "127.0.0.1", port: server.port, rejectUnauthorized: false });
  slow.write("GET /door HTTP/1.1\r\n");
  const drip = setInterval(() => slow.write("More: x\r\n"), 20);
  const results = await Promise.all([outcome(silent), outcome(slow)]);
  clearInterval(drip);
  expect(results.map(({ text }) => text)).toEqual(["", ""]);
  expect(server.status().refusals).toEqual({ handshake_timeout: 2 });
});

test("unfinished requests count towards --max-handshakes, and make room for a client", async () => {
  const server = await startWebServer({ maxHandshakes: 5, handshakeTimeout: "1h" });
  for (let count = 0; count < 12; count++) dial(server.port).write("GET /door HTTP/1.1\r\n");
  await until(() => server.status().refusals.handshake_limit === 7);
  const { port } = await linkedClient({ remote: server.url });
  expect((await exchange(dial(port), "in")).text).toBe("in");
});

describe.each(["ws", "wss"])("with --accept-proxy-protocol, a %s listener", (scheme) => {
  const origin = { source: { host: "192.0.2.7", port: 4321 }, destination: { host: "192.0.2.1", port: 443 } };

  test.each(["with", "apart from"])("reads a header that arrives %s the bytes behind it", async (how) => {
    const { tlsCa, issue } = authority();
    const server = await startWebServer({
      ...(scheme === "wss" && issue().files),
      acceptProxyProtocol: true,
    });
    const balancer = await serve(async (near) => {
      const first = how === "with" ? (await once(near, "data"))[0] : Buffer.alloc(0);
      splice(near, server.port).write(Buffer.concat([encodeProxyHeader(origin), first]));
    });
    const { port } = await linkedClient({ remote: server.urlAt(balancer.port), tlsCa });
    expect((await exchange(dial(port), "hello")).text).toBe("hello");
    expect((await server.logged("link up")).from).toBe("192.0.2.7:4321");
  });
});

test("a connection without the required PROXY header gets no 404", async () => {
  const server = await startWebServer({ acceptProxyProtocol: true, handshakeTimeout: "200ms" });
  const socket = dial(server.port);
  socket.write(request("GET /"));
  expect((await outcome(socket)).text).toBe("");
  expect(server.status().refusals).toEqual({ bad_preamble: 1 });
});

test.each([
  [[], "127.0.0.1"],
  ["localhost", "192.0.2.2"],
  [["127.0.0.1", "192.0.2.2"], "192.0.2.1"],
])("trusting %j, the log and the PROXY header name %s", async (trustProxy, source) => {
  const target = await serve();
  const server = await startWebServer({ forward: target.address, proxyProtocol: true, trustProxy });
  const { port } = await linkedClient({
    remote: server.url,
    header: "X-Forwarded-For: 192.0.2.1, 192.0.2.2",
  });
  dial(port).write("x");
  const header = await readBytes(await until(() => target.sockets[0]), 28);
  expect(header.subarray(16, 20).join(".")).toBe(source);
  expect((await server.logged("link up")).from).toMatch(`${source}:`);
});

test("a reload takes a new certificate and drops no link, and a bad pair changes nothing", async () => {
  const { tlsCa, issue } = authority();
  const [first, second, third] = [issue(), issue(), issue()];
  const options = { listen: "wss://127.0.0.1:0/door", forward: (await echoServer()).address, ...first.files };
  const server = await startWebServer(options);
  const client = await linkedClient({ remote: server.url, tlsCa });
  const open = dial(client.port);
  async function presented() {
    const socket = connect({ host: "127.0.0.1", port: server.port, rejectUnauthorized: false });
    await once(socket, "secureConnect");
    const { subject } = socket.getPeerCertificate();
    socket.destroy();
    return subject.CN;
  }
  expect(await presented()).toBe(first.name);

  for (const file of ["tlsCert", "tlsKey"]) copyFileSync(second.files[file], first.files[file]);
  await server.reload({ ...options, key: KEY });
  expect(await presented()).toBe(second.name);

  copyFileSync(third.files.tlsCert, first.files.tlsCert);
  await expect(server.reload({ ...options, key: KEY })).rejects.toThrow("does not match");
  expect(await presented()).toBe(second.name);
  expect(await echoed(open, "still here")).toBe("still here");
  expect(client.status().peers[0].resumes).toBe(0);
});

test("if one listener cannot be opened, none stays open", async () => {
  const [port, taken] = [await freePort(), await serve()];
  const listen = [`ws://127.0.0.1:${port}/door`, taken.address];
  await expect(startServer({ listen, forward: 1 })).rejects.toMatchObject({ code: "ADDRESS_IN_USE" });
  expect((await outcome(dial(port))).ending).toBe("ECONNREFUSED");
});
