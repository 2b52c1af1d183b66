import { existsSync, linkSync, readFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { folder } from "../helpers/files.js";
import { startClient, startPair } from "../helpers/library.js";
import { askSocks, CONNECT } from "../helpers/proxy.js";
import { dial, echoServer, exchange, freePort, outcome, serve } from "../helpers/sockets.js";

const saying = (word) => serve((socket) => socket.end(word));

test("the ways in repeat and combine on one link, and each reaches its own target", async () => {
  const [main, db, web, home] = await Promise.all(["main", "db", "web", "home"].map(saying));
  const { client } = await startPair(
    { forward: [main.address, `db=${db.address}`], allow: web.address, allowReverse: "*" },
    { listen: [0, "0=db", `0=${web.address}`], socks: 0, reverse: `0=${home.address}` },
  );
  const ports = client.addresses.map(({ port }) => port);
  const sockets = [
    ...ports.slice(0, 3).map(dial),
    (await askSocks(ports[3], CONNECT, web)).socket,
    dial((await client.logged("reverse port open")).port),
  ];
  const heard = await Promise.all(sockets.map(outcome));
  expect(heard.map(({ text }) => text)).toEqual(["main", "db", "web", "web", "home"]);
  expect(client.status().peers).toMatchObject([{ links: 1 }]);
});

describe("a Unix socket", () => {
  const listenOn = async (path) =>
    startClient({ remote: `127.0.0.1:${await freePort()}`, listen: `unix:${path}` });

  test("file that is stale is replaced, and ours goes when the client closes", async () => {
    const { path } = folder();
    const former = await serve(undefined, { path: path("former") });
    linkSync(path("former"), path("stale"));
    former.close();
    const { client } = await startPair(
      { forward: (await echoServer()).address },
      { listen: `unix:${path("stale")}` },
    );
    expect((await exchange(dial({ path: path("stale") }), "hi")).text).toBe("hi");
    await client.close();
    expect(existsSync(path("stale"))).toBe(false);
  });

  test("that somebody listens on is left alone", async () => {
    const path = folder().path("live");
    await echoServer({ path });
    await expect(listenOn(path)).rejects.toThrow("address in use (choose another with --listen)");
    expect((await exchange(dial({ path }), "hi")).text).toBe("hi");
  });

  test("never replaces a file of another kind", async () => {
    const path = folder().write("notes", "precious");
    await expect(listenOn(path)).rejects.toMatchObject({ code: "ADDRESS_IN_USE" });
    expect(readFileSync(path, "utf8")).toBe("precious");
  });

  test("on the server cannot be chosen by a client", async () => {
    const target = await echoServer({ path: folder().path("target") });
    const { client } = await startPair({ allow: "127.0.0.1:*" });
    const refusal = "cannot choose a Unix path";
    expect(() => client.connect(target.address)).toThrow(refusal);
    for (const options of [{ listen: `0=${target.address}` }, { reverse: `${target.address}=1` }]) {
      await expect(startClient({ remote: "127.0.0.1:1", ...options })).rejects.toThrow(refusal);
    }
  });
});
