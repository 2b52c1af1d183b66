import { once } from "node:events";
import { describe, expect, test } from "vitest";
import { startClient, startPair, startServer } from "../helpers/library.js";
import { bytesOf, seeded, sha256 } from "../helpers/random.js";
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

const through = async (target, client = {}, relay = undefined) =>
  startPair({ forward: target.address }, client, relay);

describe("a tunnelled connection behaves like a direct one", () => {
  test.each([
    ["native", "native"],
    ["native", "wasm"],
    ["wasm", "native"],
    ["wasm", "wasm"],
  ])("a %s client and a %s server carry 8 MiB both ways", async (clientBackend, backend) => {
    const target = await echoServer();
    const { client, server, port } = await startPair(
      { forward: target.address, backend },
      { backend: clientBackend },
    );
    const sent = bytesOf(1, 8 << 20);
    const { bytes, ending } = await exchange(dial(port), sent);
    expect([sha256(bytes), ending]).toEqual([sha256(sent), "end"]);
    expect([client.status().backend, server.status().backend]).toEqual([clientBackend, backend]);
  });

  test.each([512, 65_536])("chunks of %i bytes carry it too", async (chunkSize) => {
    const { port } = await through(await echoServer(), { chunkSize });
    const sent = bytesOf(2, 2 << 20);
    expect(sha256((await exchange(dial(port), sent)).bytes)).toBe(sha256(sent));
  });

  test("the target may speak first", async () => {
    const { port } = await through(await serve((socket) => socket.write("220 hello")));
    expect(String(await readBytes(dial(port), 9))).toBe("220 hello");
  });

  test("the last byte does not wait for more", async () => {
    const { port } = await through(await echoServer());
    const socket = dial(port);
    for (const message of ["a", "b".repeat(2031), "c"]) expect(await echoed(socket, message)).toBe(message);
  });

  test("a reply may come many heartbeats and timeouts after a half-close", async () => {
    const target = await serve(async (socket) => {
      const { text } = await outcome(socket);
      await sleep(1500);
      socket.end(`got ${text}`);
    });
    const brisk = { heartbeat: "100ms", connectTimeout: 1, handshakeTimeout: 1 };
    const { port } = await startPair({ forward: target.address, ...brisk }, brisk);
    expect(await exchange(dial(port), "all")).toMatchObject({ text: "got all", ending: "end" });
  });

  test("the application may go on sending after the target's half-close", async () => {
    let heard;
    const { port } = await through(
      await serve((socket) => {
        heard = outcome(socket.end("bye"));
      }),
    );
    const socket = dial(port);
    expect(await outcome(socket)).toMatchObject({ text: "bye", ending: "end" });
    socket.end("one more thing");
    expect(await heard).toMatchObject({ text: "one more thing", ending: "end" });
  });

  test("a target's reset stays a reset, behind the bytes that it sent", async () => {
    const target = await serve((socket) =>
      socket.once("data", () => socket.write("half", () => socket.resetAndDestroy())),
    );
    const { port } = await through(target);
    for (let round = 0; round < 20; round++) {
      const socket = dial(port);
      socket.write("go");
      expect(await outcome(socket)).toMatchObject({ text: "half", ending: "reset" });
    }
  });

  test("an answer that comes early, in the middle of an upload, arrives ahead of the reset", async () => {
    const target = await serve((socket) =>
      socket.once("data", () => setTimeout(() => socket.write("413", () => socket.resetAndDestroy()), 2)),
    );
    const { client } = await through(target);
    for (let round = 0; round < 30; round++) {
      const duplex = client.connect();
      duplex.write(Buffer.alloc(8 << 20));
      expect(await outcome(duplex)).toMatchObject({ text: "413", ending: "RESET" });
    }
  });

  test("an application's reset reaches the target as a reset", async () => {
    const target = await serve();
    const socket = dial((await through(target)).port);
    socket.write("half");
    const far = await until(() => target.sockets[0]);
    await readBytes(far, 4);
    const ended = outcome(far);
    socket.resetAndDestroy();
    expect((await ended).ending).toBe("reset");
  });

  test("a dead target gives a reset, never an empty success", async () => {
    const { port, client } = await startPair({ forward: `127.0.0.1:${await freePort()}` });
    expect(await outcome(dial(port))).toMatchObject({ text: "", ending: "reset" });
    expect(await exchange(dial(port), "")).toMatchObject({ text: "", ending: "reset" });
    expect(await client.logged("stream refused")).toMatchObject({ reason: "connection_refused" });
  });

  test("200 connections at once each get their own bytes", async () => {
    const { port } = await through(await echoServer());
    const sent = Array.from({ length: 200 }, (_, seed) => bytesOf(seed, seed * 613));
    const results = await Promise.all(sent.map((bytes) => exchange(dial(port), bytes)));
    expect(results.map(({ bytes, ending }) => [sha256(bytes), ending])).toEqual(
      sent.map((bytes) => [sha256(bytes), "end"]),
    );
  });

  test("a relay that re-cuts the link into writes of 1 to 7 bytes changes nothing", async () => {
    const random = seeded(7);
    const { port, client } = await through(await echoServer(), {}, { recut: () => random.int(1, 7) });
    const sent = bytesOf(3, 40_000);
    const { bytes, ending } = await exchange(dial(port), sent);
    expect([sha256(bytes), ending, client.status().peers[0].resumes]).toEqual([sha256(sent), "end", 0]);
  });
});

describe("finding the other side", () => {
  test.for(["127.0.0.1", "::1"])(
    "localhost reaches a target that listens only on %s",
    async (host, { skip }) => {
      const target = await echoServer({ host }).catch(() => skip("this machine has no IPv6"));
      const { port } = await startPair({ forward: `localhost:${target.port}` });
      expect((await exchange(dial(port), "hi")).text).toBe("hi");
    },
  );

  test("a connection that comes before the server waits for it", async () => {
    const [target, serverPort] = [await echoServer(), await freePort()];
    const client = await startClient({ remote: `127.0.0.1:${serverPort}`, listen: 0 });
    const early = exchange(dial(client.port), "early");
    await client.logged("cannot link");
    await startServer({ listen: `127.0.0.1:${serverPort}`, forward: target.address });
    expect(await early).toMatchObject({ text: "early", ending: "end" });
  });

  test("and is reset if no server comes within the connect timeout", async () => {
    const client = await startClient({
      remote: `127.0.0.1:${await freePort()}`,
      listen: 0,
      connectTimeout: "200ms",
    });
    const socket = dial(client.port);
    await once(socket, "connect");
    expect((await outcome(socket)).ending).toBe("reset");
    expect(await client.logged("stream refused")).toMatchObject({ reason: "no_link" });
  });
});
