import { once } from "node:events";
import { readdirSync } from "node:fs";
import { Agent, createServer as createHttpServer, get } from "node:http";
import { text } from "node:stream/consumers";
import { pipeline } from "node:stream/promises";
import { expect, onTestFinished, test } from "vitest";
import * as framing from "../../src/framing/index.js";
import * as library from "../../src/index.js";
import { program } from "../helpers/command.js";
import { folder } from "../helpers/files.js";
import { KEY, startClient, startPair, startServer } from "../helpers/library.js";
import { byteSource, bytesOf, sha256 } from "../helpers/random.js";
import { relay } from "../helpers/relay.js";
import { echoed, echoServer, exchange, freePort, outcome, serve } from "../helpers/sockets.js";
import { until } from "../helpers/wait.js";

const { createClient, createServer, TunnelError } = library;

test("the exports are these", () => {
  expect(Object.keys(library).sort()).toEqual(["TunnelError", "createClient", "createServer", "enrol"]);
  expect(Object.keys(framing).sort()).toEqual([
    "Framed",
    "FramingError",
    "delimited",
    "fixedSize",
    "lengthPrefixed",
    "lines",
  ]);
});

test("a program that uses the library gets no signal handler, log or file, and ends when it closes", async () => {
  const home = folder().root;
  const script = `
    import { once } from "node:events";
    import { createClient, createServer } from "sealed-tunnel";
    const key = new Uint8Array(32);
    const server = await createServer({ key, listen: "127.0.0.1:0", forward: 1, admin: 0 });
    const client = await createClient({ key, remote: server.address.port, listen: 0 });
    await once(client, "linkUp");
    console.log(process.eventNames().filter((name) => /^SIG/.test(name)).length);
    await Promise.all([client.close(), server.close()]);`;
  const env = { HOME: home, TUNNEL_HEARTBEAT: "not read" };
  const result = await program([process.execPath, "--input-type=module", "-e", script], { env }).exited;
  expect([result, readdirSync(home)]).toMatchObject([{ code: 0, stdout: "0\n", stderr: "" }, []]);
});

test.each([
  [{ listen: 0, forward: 1 }, 'one of "key" and "keyFile"'],
  [{ key: "00", listen: 0, forward: 1 }, "64 hex digits"],
  [{ key: new Uint8Array(31), listen: 0, forward: 1 }, "64 hex digits"],
  [{ key: KEY, listen: 0, forwards: 1 }, 'did you mean "forward"?'],
  [{ key: KEY, listen: 0, forward: [1, 2] }, "two default targets"],
  [undefined, "must be an object"],
])("bad options reject with BAD_CONFIG (case %#)", async (options, message) => {
  const error = await createServer(options).catch((error) => error);
  expect(error).toBeInstanceOf(TunnelError);
  expect(error).toMatchObject({ code: "BAD_CONFIG", message: expect.stringContaining(message) });
});

test("a start that fails half way leaves no port open", async () => {
  const free = await freePort();
  const options = { key: KEY, remote: 1, listen: [free, (await serve()).port] };
  await expect(createClient(options)).rejects.toMatchObject({ code: "ADDRESS_IN_USE" });
  expect((await serve(undefined, { port: free })).port).toBe(free);
});

test("events tell of links and refusals", async () => {
  const { client, link } = await startPair({ forward: 1 }, {}, {});
  const events = ["linkDown", "linkUp", "refusal"].map(async (name) => (await once(client, name))[0]);
  link.cut();
  await events[1];
  client.connect("nowhere").on("error", () => {});
  expect(await Promise.all(events)).toEqual([
    { peer: link.address, cause: expect.any(String) },
    { peer: link.address, resumed: true },
    { peer: link.address, reason: "unknown_target", target: "nowhere" },
  ]);
});

test("a link that is closed on purpose goes down too", async () => {
  const { client, server } = await startPair({ forward: 1 });
  const [[{ cause }]] = await Promise.all([once(client, "linkDown"), server.close()]);
  expect(cause).toContain("closed it");
});

test("connect gives a Duplex that can be written before there is a link, with backpressure and half-close", async () => {
  const server = await startServer({ forward: (await echoServer()).address });
  const duplex = (await startClient({ remote: server.address.port })).connect();
  const next = byteSource(1);
  const [{ bytes, ending }] = await Promise.all([
    outcome(duplex),
    pipeline(
      Array.from({ length: 100 }, () => next(50_000)),
      duplex,
    ),
  ]);
  expect([sha256(bytes), ending]).toEqual([sha256(bytesOf(1, 5_000_000)), "end"]);
});

test("a Duplex that nobody reads holds up its sender", async () => {
  const target = await serve((socket) => socket.write(Buffer.alloc(32 << 20)));
  const { client } = await startPair({ forward: target.address });
  const duplex = client.connect().on("error", () => {});
  await until(() => client.status().peers[0].payloadBytesReceived >= 65_536);
  expect(client.status().peers[0].payloadBytesReceived + duplex.readableLength).toBeLessThan(300_000);
});

test("failures reach a Duplex as errors with stable codes", async () => {
  const resets = await serve((socket) => socket.once("data", () => socket.resetAndDestroy()));
  const dead = `127.0.0.1:${await freePort()}`;
  const { client } = await startPair({ allow: [resets.address, dead] });
  const results = [resets.address, dead, "127.0.0.1:1", ""].map((target) =>
    exchange(client.connect(target), "x"),
  );
  expect((await Promise.all(results)).map(({ ending }) => ending)).toEqual([
    "RESET",
    "CONNECTION_REFUSED",
    "NOT_ALLOWED",
    "NO_DEFAULT_TARGET",
  ]);
  expect(() => client.connect("unix:/etc/x")).toThrow(TunnelError);
  await client.close();
  expect((await outcome(client.connect())).ending).toBe("SHUTTING_DOWN");
});

test("destroying a Duplex before its end is a reset", async () => {
  const target = await serve((socket) => socket.write("x"));
  const duplex = (await startPair({ forward: target.address })).client.connect();
  await echoed(duplex, "?");
  const ended = outcome(target.sockets[0]);
  duplex.destroy();
  expect((await ended).ending).toBe("reset");
});

test.each([true, false])("an http.Agent with keepAlive %s runs on connect", async (keepAlive) => {
  const web = createHttpServer((request, response) => response.end(request.url)).listen(0, "127.0.0.1");
  onTestFinished(() => web.close().closeAllConnections());
  await once(web, "listening");
  const { port } = web.address();
  const { client } = await startPair({ allow: `127.0.0.1:${port}` });
  const agent = Object.assign(new Agent({ keepAlive }), {
    createConnection: (options) => client.connect(options),
  });
  for (const path of ["/a", "/b", "/c"]) {
    const [response] = await once(get({ host: "127.0.0.1", port, path, agent }), "response");
    expect(await text(response)).toBe(path);
  }
  expect(client.status().peers[0].streamsOpened).toBe(keepAlive ? 1 : 3);
  agent.destroy();
  await until(() => client.status().peers[0].streams === 0);
});

test("a bare port in connect is that port on the server's localhost", async () => {
  const { port } = await echoServer();
  const { client } = await startPair({ allow: `localhost:${port}` });
  for (const target of [port, String(port)])
    expect((await exchange(client.connect(target), "x")).text).toBe("x");
  expect(() => client.connect(65_536)).toThrow(expect.objectContaining({ code: "BAD_CONFIG" }));
});

test("each linkUp has its linkDown under the same name, though a resume replaces a live link and a reload renames", async () => {
  const options = { listen: "127.0.0.1:0", forward: 1 };
  const server = await startServer(options);
  const events = [];
  for (const name of ["linkUp", "linkDown"]) server.on(name, ({ peer }) => events.push(`${name} ${peer}`));
  const link = await relay(server.address.port);
  const client = await startClient({ remote: link.address });
  await client.logged("link up");
  await server.reload({ ...options, clients: [{ name: "ann", key: KEY }] });
  link.silence();
  link.links[0].near.destroy();
  await until(() => server.status().peers[0].resumes === 1);
  await client.close();
  await until(() => events.at(-1).startsWith("linkDown"));
  expect(events).toEqual(["linkUp default", "linkDown default", "linkUp ann", "linkDown ann"]);
});

test("a server's listeners share its sessions, and the first is its address", async () => {
  const listen = ["127.0.0.1:0", "ws://127.0.0.1:0/door"];
  const server = await startServer({ listen, forward: (await echoServer()).address });
  const [plain, web] = server.addresses;
  expect([server.address, web]).toEqual([plain, { host: "127.0.0.1", port: expect.any(Number) }]);
  expect(server.status().listening).toEqual([`127.0.0.1:${plain.port}`, `ws://127.0.0.1:${web.port}/door`]);

  const remote = `ws://127.0.0.1:${web.port}/door?token=secret`;
  const client = await startClient({ remote, header: "Authorization: secret" });
  expect((await exchange(client.connect(), "x")).text).toBe("x");
  expect(JSON.stringify([client.status(), client.logs, server.status(), server.logs])).not.toContain(
    "secret",
  );
});
