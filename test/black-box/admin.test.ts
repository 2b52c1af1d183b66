import { expect, test } from "vitest";
import { run } from "../helpers/command.js";
import { folder, newKey } from "../helpers/files.js";
import { KEY, startClient, startPair, startServer } from "../helpers/library.js";
import { dial, echoed, echoServer, exchange, freePort, outcome, serve } from "../helpers/sockets.js";
import { until } from "../helpers/wait.js";

async function get({ adminAddress }, path, init = {}) {
  const response = await fetch(`http://127.0.0.1:${adminAddress.port}${path}`, init);
  return [response.status, await response.text()];
}

const watched = async (server = {}) =>
  startPair({ forward: (await echoServer()).address, admin: 0, ...server }, { admin: 0 }, {});

test("a client is healthy at once, and ready only while it has a link", async () => {
  const { client, link } = await watched();
  expect([client.adminAddress.host, await get(client, "/readyz")]).toEqual(["127.0.0.1", [200, "ready\n"]]);
  link.refusing = true;
  link.cut();
  await client.logged("link down");
  expect([await get(client, "/healthz"), await get(client, "/readyz")]).toEqual([
    [200, "ok\n"],
    [503, "no link\n"],
  ]);
});

test("a draining server is healthy but not ready", async () => {
  const { server, port } = await watched();
  await echoed(dial(port), "open");
  void server.close();
  expect([await get(server, "/healthz"), await get(server, "/readyz")]).toEqual([
    [200, "ok\n"],
    [503, "draining\n"],
  ]);
});

test("status, metrics and the status command count what happened, under the client's name", async () => {
  const name = 'Zoë "z" \\';
  const { server, client, link, port } = await watched({ clients: [{ name, key: KEY }], logStreams: true });
  await exchange(dial(port), "secret payload");
  await outcome(client.connect("nowhere"));
  link.cut();
  await until(() => server.status().peers[0].resumes === 1 && server.status().peers[0].streams === 0);

  const [, status] = await get(server, "/status");
  const [, metrics] = await get(server, "/metrics");
  expect(JSON.parse(status)).toMatchObject({ role: "server", peers: [{ name, links: 1, streamsOpened: 2 }] });
  const peer = 'peer="Zoë \\"z\\" \\\\"';
  expect(metrics.split("\n")).toEqual(
    expect.arrayContaining([
      `tunnel_links{${peer}} 1`,
      `tunnel_lanes{${peer}} 0`,
      `tunnel_streams{${peer}} 0`,
      `tunnel_resumes_total{${peer}} 1`,
      `tunnel_payload_bytes_total{${peer},direction="sent"} 14`,
      `tunnel_payload_bytes_total{${peer},direction="received"} 14`,
      'tunnel_refusals_total{reason="unknown_target"} 1',
    ]),
  );
  expect(metrics).toMatch(/^tunnel_round_trip_seconds\{.*\} [\d.e-]+$/m);
  expect(metrics).not.toContain("nowhere");
  expect(await server.logged("stream closed")).toMatchObject({
    peer: name,
    target: "default",
    bytesSent: 14,
    bytesReceived: 14,
    durationMs: expect.any(Number),
    ending: "clean",
  });

  const { code, stdout } = await run(["status", "--admin", server.adminAddress.port]);
  expect([code, stdout]).toEqual([
    0,
    expect.stringMatching(/^Zoë "z" \\ +1 +1 +0 +2 +1 +14 B +14 B +[\d.]+ ms +0$/m),
  ]);
  expect(status + metrics + JSON.stringify(server.logs)).not.toMatch(new RegExp(`${KEY}|secret payload`));
});

test("the wire counters agree with what a relay saw", async () => {
  const { client, link, port } = await watched();
  await exchange(dial(port), "x".repeat(50_000));
  const counted = () => [client.status().peers[0].wireBytesSent, client.status().peers[0].wireBytesReceived];
  await until(() => String(counted()) === String([link.bytes.up, link.bytes.down]));
  expect(counted()[0]).toBeGreaterThan(50_000);
});

test("other routes and methods are refused, and idle connections do not lock a health check out", async () => {
  const client = await startClient({ remote: await freePort(), admin: 0 });
  const idle = Array.from({ length: 40 }, () => dial(client.adminAddress.port).resume());
  await until(() => idle[0].destroyed);
  expect((await get(client, "/healthz"))[0]).toBe(200);
  expect((await get(client, "/constructor"))[0]).toBe(404);
  expect((await get(client, "/status", { method: "POST" }))[0]).toBe(405);
});

test.each(["1.0", "1.1"])(
  "of requests that are pipelined as HTTP/%s, only the first is answered",
  async (version) => {
    const client = await startClient({ remote: await freePort(), admin: 0 });
    const request = `GET /healthz HTTP/${version}\r\nHost: localhost\r\nConnection: keep-alive\r\n\r\n`;
    const ask = async (text) => (await exchange(dial(client.adminAddress.port), text)).text;
    expect((await ask(request.repeat(100))).match(/HTTP.*/g)).toEqual(["HTTP/1.1 200 OK"]);
    expect(await ask(request.replace("GET", "HEAD"))).toMatch(/Content-Length: 3\r\n.*\r\n\r\n$/s);
    expect(await ask("GET\r\n")).toMatch(/^HTTP\/1.1 400/);
    expect(await ask(`GET /${"x".repeat(9000)}`)).toMatch(/^HTTP\/1.1 431/);
  },
);

test.each(["a port", "a Unix socket"])(
  "a replacement starts only while the holder of %s drains, and takes it afterwards",
  async (kind) => {
    const where = kind === "a port" ? await freePort() : { path: folder().path("admin") };
    const options = {
      admin: where.path ? `unix:${where.path}` : where,
      forward: (await echoServer()).address,
    };
    const { server, port } = await startPair(options);
    const readiness = async () => (await exchange(dial(where), "GET /readyz HTTP/1.0\r\n\r\n")).text;
    const open = dial(port);
    await echoed(open, "open");
    await expect(startServer(options)).rejects.toMatchObject({ code: "ADDRESS_IN_USE" });

    const drained = server.close();
    await startServer(options);
    expect(await readiness()).toMatch(/draining\n$/);
    open.end().resume();
    await drained;
    await expect.poll(readiness, { timeout: 10_000 }).toMatch(/\nready\n$/);
  },
);

test("an admin port that another program holds is an error", async () => {
  const other = await serve((socket) => socket.resume().end("HTTP/1.1 503 Busy\r\n\r\nbusy\n"));
  await expect(startServer({ admin: other.port, forward: 1 })).rejects.toMatchObject({
    code: "ADDRESS_IN_USE",
  });
});

test("the status command fails with one line when something else answers", async () => {
  const other = await serve((socket) => socket.resume().end("HTTP/1.0 200 OK\r\n\r\n\x1b[2J"));
  expect(await run(["status", "--admin", other.port])).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/^tunnel: no status from .*not a tunnel's status.*\n$/),
  });
});

test("the status command lists each open stream, as a table or as JSON, over a Unix socket too", async () => {
  const target = await echoServer();
  const admin = `unix:${folder().root}/admin.sock`;
  const name = "Zoë";
  const { client } = await watched({ admin, allow: target.address, clients: [{ name, key: KEY }] });
  await echoed(
    client.connect(target.address).on("error", () => {}),
    "hello",
  );
  const [table, json] = await Promise.all([
    run(["status", "--streams", "--admin", client.adminAddress.port]),
    run(["status", "--streams", "--json", "--admin", admin]),
  ]);
  expect(table.stdout).toMatch(new RegExp(`^127\\S+ +${target.address} +- +\\d+s +5 B +5 B +nothing$`, "m"));
  expect(json.stdout).toMatch(/^[ -~]+\n$/);
  expect(JSON.parse(json.stdout)).toMatchObject({
    role: "server",
    streamCount: 1,
    streams: [
      { peer: name, target: target.address, ageSeconds: expect.any(Number), bytesSent: 5, bytesReceived: 5 },
    ],
  });
});

test("a web page learns no target, on any route", async () => {
  const { server, client } = await watched({ forward: `private=${(await echoServer()).address}` });
  await echoed(
    client.connect("private").on("error", () => {}),
    "x",
  );
  const ask = async (path, header) =>
    (await exchange(dial(server.adminAddress.port), `GET ${path} HTTP/1.0\r\n${header}\r\n\r\n`)).text;
  expect(await ask("/streams", "Host: localhost")).toContain('"private"');
  expect(await ask("/details", "Host: localhost")).toMatch(/"addresses":\["127.0.0.1:\d+"\]/);
  for (const header of ["Host: rebound.test", "Origin: http://page.test", "Sec-Fetch-Site: cross-site"]) {
    for (const path of ["/streams", "/details"]) expect(await ask(path, header)).toMatch(/^HTTP\/1.1 403/);
    for (const path of ["/status", "/metrics"])
      expect(await ask(path, header)).toMatch(/^HTTP\/1.1 200(?!.*private)/s);
  }
});

test("the list of streams is bounded, and one peer's many do not hide another's", async () => {
  const clients = ["many", "few"].map((name) => ({ name, key: newKey() }));
  const server = await startServer({ clients, admin: 0, forward: (await serve()).address });
  for (const [index, count] of [1010, 1].entries()) {
    const client = await startClient({ key: clients[index].key, remote: server.address.port });
    for (let made = 0; made < count; made++) client.connect().on("error", () => {});
    await until(() => server.status().peers[index].streams === count);
  }
  const { streamCount, streams } = JSON.parse((await get(server, "/streams"))[1]);
  expect([streamCount, streams.length, streams.filter(({ peer }) => peer === "few").length]).toEqual([
    1011, 1000, 1,
  ]);
});

test.each(["a port", "a Unix socket"])(
  "a peer that may reach %s of the admin endpoint gets no list of streams",
  async (kind) => {
    const admin = kind === "a port" ? `127.0.0.1:${await freePort()}` : `unix:${folder().path("admin")}`;
    const server = await startServer({ admin, forward: admin });
    const client = await startClient({ remote: server.address.port });
    const ask = async (path) => {
      const connection = client.connect();
      connection.write(`GET ${path} HTTP/1.1\r\nHost: localhost\r\n\r\n`);
      return (await outcome(connection.on("end", () => connection.end()))).text;
    };
    expect(await ask("/streams")).toMatch(/^HTTP\/1.1 403.*through the tunnel/s);
    expect(await ask("/metrics")).toMatch(/^HTTP\/1.1 200/);
  },
);
