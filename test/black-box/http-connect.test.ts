import { expect, test } from "vitest";
import { folder } from "../helpers/files.js";
import { startClient, startPair } from "../helpers/library.js";
import { ESTABLISHED, httpConnect } from "../helpers/proxy.js";
import { dial, echoServer, exchange, freePort, outcome } from "../helpers/sockets.js";
import { sleep } from "../helpers/wait.js";

const proxied = (client = {}) => startPair({ allow: "127.0.0.1:*" }, { socks: 0, ...client });
const unlinked = async (options) =>
  startClient({ remote: `127.0.0.1:${await freePort()}`, socks: 0, ...options });
const ask = async (port, request) => (await exchange(dial(port), request)).text;

test("a request may come in one write with a megabyte of payload behind it", async () => {
  const payload = "0123456789".repeat(100_000);
  const answer = await ask((await proxied()).port, httpConnect((await echoServer()).address) + payload);
  expect(answer === ESTABLISHED + payload).toBe(true);
});

test("a request may come a byte at a time, in HTTP/1.0 and with bare line feeds", async () => {
  const socket = dial((await proxied()).port);
  for (const byte of `CONNECT localhost:${(await echoServer()).port} HTTP/1.0\nA: b\n\n\r\n`) {
    socket.write(byte);
    await sleep(1);
  }
  expect(await exchange(socket, "hi")).toMatchObject({ text: `${ESTABLISHED}\r\nhi`, ending: "end" });
});

test.each([
  ["no port", 400, () => httpConnect("localhost")],
  ["only a port", 400, (port) => httpConnect(port)],
  ["a Unix path", 400, () => httpConnect("unix:/run/a.sock")],
  ["a zone too long for the wire", 400, (port) => httpConnect(`[::1%${"z".repeat(300)}]:${port}`)],
  ["a TLS hello", 400, () => Buffer.of(0x16, 3, 1)],
  ["a target that no rule allows", 403, (port) => httpConnect(`127.0.0.2:${port}`)],
  ["too long a header", 431, (port) => httpConnect(`localhost:${port}`, "x".repeat(66_000))],
  ["a closed port", 502, (port) => httpConnect(`127.0.0.1:${port}`)],
])("%s gets status %i", async (_what, status, request) => {
  expect(await ask((await proxied()).port, request(await freePort()))).toMatch(`HTTP/1.1 ${status} `);
});

test.each([
  ["behind an empty line", (at) => `\r\n${httpConnect(at)}`],
  ["in lower case, with spaces to spare", (at) => `connect  ${at}  HTTP/1.1 \r\n\r\n`],
])("a request may come %s", async (_how, request) => {
  expect(await ask((await proxied()).port, request((await echoServer()).address))).toBe(ESTABLISHED);
});

test("one who takes the port for a web site is told what it is", async () => {
  expect(await ask((await proxied()).port, "GET / HTTP/1.1\r\n\r\n")).toMatch(/This is a proxy.*http_proxy/);
});

test.each([
  ["CONNECT", "127.0.0.1:1"],
  ["GET", "http://127.0.0.1:1/"],
])("a %s with no password yet is challenged, and only a wrong one is a fault", async (method, target) => {
  const client = await unlinked({ socksAuthFile: folder().write("users", "ann:secret") });
  const line = `${method} ${target} HTTP/1.1\r\n`;
  expect(await ask(client.port, `${line}\r\n`)).toMatch("HTTP/1.1 407 ");
  expect(client.status().refusals).toEqual({});
  expect(client.logs.filter(({ msg }) => msg.includes("password"))).toEqual([]);
  expect(await ask(client.port, `${line}Proxy-Authorization: Basic ${btoa("ann:x")}\r\n\r\n`)).toMatch(
    " 407 ",
  );
  expect(client.status().refusals).toEqual({ bad_proxy_password: 1 });
});

test("a request that finds no link gets status 503", async () => {
  const { port } = await unlinked({ connectTimeout: "50ms" });
  expect(await ask(port, httpConnect("127.0.0.1:1"))).toMatch(/^HTTP\/1.1 503 .*no link/s);
});

test("a client that trickles its header without end gets status 408", async () => {
  const socket = dial((await unlinked({ handshakeTimeout: "1s" })).port);
  socket.write("CONNECT localhost:1 HTTP/1.1\r\n");
  const trickle = setInterval(() => socket.write("x"), 20);
  const { text } = await outcome(socket);
  clearInterval(trickle);
  expect(text).toMatch("HTTP/1.1 408 ");
});

test.each([
  ["Host: a", 407],
  [`Proxy-Authorization: Basic ${btoa("ann:wrong")}`, 407],
  [`Proxy-Authorization: Bearer ${btoa("ann:se:cret")}`, 407],
  [`Authorization: Basic ${btoa("ann:se:cret")}`, 407],
  [`proxy-authorization:basic ${btoa("ann:se:cret")}`, 200],
])("where a password is needed, %j gets status %i", async (header, status) => {
  const { port } = await proxied({ socksAuthFile: folder().write("users", "ann:se:cret") });
  const answer = await ask(port, httpConnect((await echoServer()).address, header));
  expect(answer).toMatch(`HTTP/1.1 ${status} `);
  expect(answer.includes("Proxy-Authenticate: Basic")).toBe(status === 407);
});
