import { createServer as createHttpServer } from "node:http";
import { createSecureServer } from "node:http2";
import { describe, expect, test } from "vitest";
import { authority } from "../helpers/certificates.js";
import { cutInto, inRecords, realClientHello } from "../helpers/client-hello.js";
import { program } from "../helpers/command.js";
import { newKey } from "../helpers/files.js";
import { startClient, startServer } from "../helpers/library.js";
import { bytesOf } from "../helpers/random.js";
import { relay } from "../helpers/relay.js";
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
import { linkedClient } from "../helpers/web.js";

const get = (host) => `GET / HTTP/1.1\r\nHost: ${host}\r\nConnection: close\r\n\r\n`;
const ALERT = { unknown: "15030300020270", away: "15030300020250", malformed: "15030300020232" };

/** `ask` sends bytes to the site port, and `offer` starts a client and waits until it holds its sites. */
async function startSiteServer(options = {}, port = undefined) {
  port ??= await freePort();
  const rules = options.clients ? {} : { allowSite: "*.example.test" };
  const server = await startServer({ sites: `127.0.0.1:${port}`, ...rules, ...options });
  async function offer(site, more = {}) {
    const client = await startClient({ remote: server.address.port, site, ...more });
    await until(() => client.status().ports.every(({ state }) => state === "open") && client.status().ready);
    return client;
  }
  function ask(bytes) {
    const socket = dial(port);
    socket.write(bytes);
    return outcome(socket);
  }
  const alertFor = async (name) => (await ask(await realClientHello(name))).bytes.toString("hex");
  return Object.assign(server, { port, offer, ask, alertFor });
}

/** A real web server, which answers with `name` and the version of HTTP. */
function webServer(name, pem = undefined) {
  const answer = (request, response) => response.end(`${name} ${request.httpVersion}`);
  const server = pem ? createSecureServer(pem, answer) : createHttpServer(answer);
  return serve((socket) => server.emit("connection", socket));
}

function curl(name, port, tlsCa) {
  const words = ["curl", "-qsS", "--http2", "--cacert", tlsCa, "--resolve", `${name}:${port}:127.0.0.1`];
  return program([...words, `https://${name}:${port}/`], { env: { PATH: process.env.PATH } }).exited;
}

test("curl reaches two web servers behind two clients through one port, and checks each one's certificate", async () => {
  const homes = ["photos.example.test", "blog.other.test"].map((name) => ({
    name,
    key: newKey(),
    ca: authority(),
  }));
  const server = await startSiteServer({
    clients: homes.map(({ name, key }) => ({ name, key, allowSite: name })),
  });
  for (const { name, key, ca } of homes) {
    const site = await webServer(name, ca.issue({ names: `DNS:${name}` }).pem);
    await server.offer(`https://${name}=${site.address}`, { key });
  }
  for (const [index, { name, ca }] of homes.entries()) {
    expect(await curl(name, server.port, ca.tlsCa)).toMatchObject({ code: 0, stdout: `${name} 2.0` });
    expect(await curl(name, server.port, homes[1 - index].ca.tlsCa)).toMatchObject({ code: 60 });
  }
});

test.each([
  ["a byte at a time", [16_384], [1]],
  ["split over records", [1, 2, 50], [16_384]],
  ["split over records and reads", [3, 40], [7, 60]],
])(
  "a ClientHello that is sent %s reaches its site unchanged, with all that follows",
  async (_, records, reads) => {
    const server = await startSiteServer();
    await server.offer(`a.example.test=${(await echoServer()).address}`);
    const hello = inRecords((await realClientHello("a.example.test")).subarray(5), records);
    const [socket, rest] = [dial(server.port), bytesOf(1, 1_000_000)];
    const result = outcome(socket);
    for (const piece of cutInto(hello, reads)) {
      socket.write(piece);
      await new Promise(setImmediate);
    }
    socket.end(rest);
    const { bytes, ending } = await result;
    expect([bytes.equals(Buffer.concat([hello, rest])), ending]).toEqual([true, "end"]);
  },
);

test("a body and a half-close that come with the head reach the site", async () => {
  const server = await startSiteServer();
  await server.offer(`a.example.test=${(await echoServer()).address}`);
  for (const size of [0, 500_000]) {
    const sent = get("a.example.test") + "x".repeat(size);
    const { text, ending } = await exchange(dial(server.port), sent);
    expect([text === sent, ending]).toEqual([true, "end"]);
  }
});

test("the most exact name wins, whatever its case, port or final dot, and a scheme takes only its own kind", async () => {
  const server = await startSiteServer();
  const [exact, wild] = [await webServer("exact"), await webServer("wild")];
  await server.offer([`http://www.example.test=${exact.address}`, `http://*.example.test=${wild.address}`]);
  const siteOf = async (host) => (await server.ask(get(host))).text.split("\r\n\r\n")[1];
  for (const host of [
    "www.example.test",
    "WWW.Example.TEST",
    "www.example.test:8080",
    "www.example.test.:80",
  ]) {
    expect(await siteOf(host), host).toBe("exact 1.1");
  }
  for (const host of ["x.example.test", "a.www.example.test."]) expect(await siteOf(host)).toBe("wild 1.1");
  for (const host of ["example.test", "wwwexample.test"]) expect(await siteOf(host)).toBe("No such site.\n");
  expect(await server.alertFor("www.example.test")).toBe(ALERT.unknown);
});

test("an unknown name, a site that is away and garbage each get a short answer that echoes nothing", async () => {
  const server = await startSiteServer();
  await (await server.offer(`gone.example.test=${(await echoServer()).address}`)).close();
  await until(() => server.status().peers[0].sessions === 0);
  const answers = await Promise.all(
    [
      get("new.example.test"),
      get("elsewhere.test"),
      "GET / HTTP/1.0\r\n\r\n",
      get("gone.example.test"),
      "\0",
    ].map(server.ask),
  );
  expect(answers.map(({ text, ending }) => `${text.slice(9, 12)} ${ending}`).join()).toBe(
    "404 end,404 end,404 end,502 end,400 end",
  );
  expect(answers.map(({ text }) => text).join()).not.toContain(".test");
  expect(await server.alertFor("new.example.test")).toBe(ALERT.unknown);
  expect(await server.alertFor(undefined)).toBe(ALERT.unknown);
  expect(await server.alertFor("gone.example.test")).toBe(ALERT.away);
  expect((await server.ask(Buffer.of(22, 3, 1, 0, 0))).bytes.toString("hex")).toBe(ALERT.malformed);
  expect(server.status().refusals).toEqual({ unknown_site: 5, site_away: 2, bad_site_request: 2 });
});

test("a visitor gets a 502 or an alert once the home side has been silent for --connect-timeout", async () => {
  const server = await startSiteServer({ connectTimeout: "300ms" });
  const link = await relay(server.address.port);
  await server.offer(`a.example.test=${(await echoServer()).address}`, { remote: link.address });
  link.refusing = true;
  link.silence();
  const [{ text }, alert] = await Promise.all([
    server.ask(get("a.example.test")),
    server.alertFor("a.example.test"),
  ]);
  expect([text.slice(0, 12), alert]).toEqual(["HTTP/1.1 502", ALERT.away]);
});

test("silent visitors have a deadline and a pool of their own, and evict no unfinished link", async () => {
  const server = await startSiteServer({ maxHandshakes: 4, handshakeTimeout: "1h" });
  await server.offer(`a.example.test=${(await webServer("a")).address}`);
  dial(server.address.port);
  for (let count = 0; count < 10; count++) dial(server.port).write("GET / HT");
  await until(() => server.status().refusals.site_limit === 6);
  expect((await server.ask(get("a.example.test"))).text).toMatch(/a 1.1$/);
  expect(server.status().refusals).toEqual({ site_limit: 7 });

  const hasty = await startSiteServer({ handshakeTimeout: "100ms" });
  expect(await hasty.ask("GET / HT")).toMatchObject({ text: "", ending: "reset" });
  expect(hasty.status().refusals).toEqual({ site_timeout: 1 });
});

test("a visitor that has reached its site has no deadline", async () => {
  const server = await startSiteServer({ handshakeTimeout: "700ms" });
  await server.offer(`a.example.test=${(await echoServer()).address}`);
  const socket = dial(server.port);
  await echoed(socket, get("a.example.test"));
  await sleep(800);
  expect(await echoed(socket, "still here")).toBe("still here");
});

test("with --accept-proxy-protocol a visitor needs a header, and its site learns the address in it", async () => {
  const server = await startSiteServer({ acceptProxyProtocol: true });
  const header = "PROXY TCP4 127.0.0.7 127.0.0.1 4321 80\r\n";
  const balancer = await serve((near) => {
    const far = dial(server.address.port);
    far.write(header);
    near.pipe(far).pipe(near);
  });
  await server.offer(`a.example.test=${(await echoServer()).address}/proxy-protocol`, {
    remote: balancer.address,
  });
  const socket = dial(server.port);
  socket.write(header + get("a.example.test"));
  const seen = await readBytes(socket, 28 + get("a.example.test").length);
  expect([seen.subarray(16, 20).join("."), String(seen.subarray(28))]).toEqual([
    "127.0.0.7",
    get("a.example.test"),
  ]);
  expect((await server.ask(get("a.example.test"))).text).toBe("");
  expect(server.status().refusals).toEqual({ bad_preamble: 1 });
});

describe("a wss:// listener on a site port's address", () => {
  async function startShared() {
    const [port, { tlsCa, issue }] = [await freePort(), authority()];
    const { files } = issue({ names: "DNS:door.example.test,DNS:*.other.test,IP:127.0.0.1" });
    const remote = `wss://127.0.0.1:${port}/door`;
    const forward = (await echoServer()).address;
    const server = await startSiteServer({ listen: remote, ...files, forward, healthPath: "/" }, port);
    return { server, issue, client: { remote, tlsCa } };
  }

  test("carries the link of the very client whose site is behind that port", async () => {
    const { server, issue, client } = await startShared();
    const site = await webServer("home", issue({ names: "DNS:home.example.test" }).pem);
    await server.offer(`home.example.test=${site.address}`, client);
    expect((await curl("home.example.test", server.port, client.tlsCa)).stdout).toBe("home 2.0");
    expect((await exchange(dial((await linkedClient(client)).port), "forward")).text).toBe("forward");
  });

  test("keeps its certificate's names from a wildcard site, and gets names that no rule covers", async () => {
    const { server, client } = await startShared();
    await server.offer(`http://*.example.test=${(await webServer("wild")).address}`, client);
    for (const name of ["door.example.test", "any.other.test"]) {
      expect((await curl(name, server.port, client.tlsCa)).stdout).toBe("ready\n");
    }
    expect((await server.ask(get("door.example.test"))).text).toMatch(/^HTTP\/1.1 404/);
    expect(await server.alertFor("new.example.test")).toBe(ALERT.unknown);
  });
});

test("--health-path answers GET and HEAD on a WebSocket listener, also where it is the listener's own path", async () => {
  const forward = (await echoServer()).address;
  const server = await startServer({ listen: "ws://127.0.0.1:0/door", healthPath: "/door", forward });
  const ask = async (line) => (await exchange(dial(server.address.port), `${line} HTTP/1.0\r\n\r\n`)).text;
  expect(await ask("GET /door?probe")).toMatch(/^HTTP\/1.1 200 .*\r\n\r\nready\n$/s);
  expect(await ask("HEAD /door")).toMatch(/^HTTP\/1.1 200 .*\r\n\r\n$/s);
  for (const line of ["POST /door", "GET /readyz"]) expect(await ask(line)).toMatch(/^HTTP\/1.1 404/);
  await linkedClient({ remote: `ws://127.0.0.1:${server.address.port}/door` });
  expect(server.status().refusals).toEqual({});
});
