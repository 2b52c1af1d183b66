import { existsSync } from "node:fs";
import { expect, test } from "vitest";
import { daemon } from "../helpers/command.js";
import { folder, newKey } from "../helpers/files.js";
import { KEY, startClient, startServer } from "../helpers/library.js";
import { askSocks, CONNECT, ESTABLISHED, httpConnect, NO_PASSWORD } from "../helpers/proxy.js";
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

const heardAt = async (where) => {
  const { text, ending } = await exchange(dial(where), "");
  return text || ending;
};
const saying = (word) => serve((socket) => socket.end(word));
const freePorts = (count) => Promise.all(Array.from({ length: count }, freePort));

/** A linked client whose `change` reloads it with other ports. The server's targets are an echo, `one` and `two`. */
async function reloadable(ports) {
  const [echo, one, two] = [await echoServer(), await saying("one"), await saying("two")];
  const server = await startServer({
    forward: [echo.address, `one=${one.address}`, `two=${two.address}`],
    allow: echo.address,
    allowReverse: "*",
  });
  const options = { key: KEY, remote: server.address.port };
  const client = await startClient({ ...options, ...ports({ echo, one, two }) });
  await client.logged("link up");
  const lines = (message) => server.logs.filter(({ msg }) => msg === message).length;
  return { server, client, echo, one, two, lines, change: (next) => client.reload({ ...options, ...next }) };
}

test("ports are added and removed, and neither other ports nor open streams are touched", async () => {
  const [gone, added, proxy] = await freePorts(3);
  const path = `${folder().root}/gone.sock`;
  const { client, echo, lines, change } = await reloadable(() => ({ listen: [gone, 0, `unix:${path}`] }));
  const picked = client.addresses[1].port;
  const open = dial(gone);
  await echoed(open, "before");

  await change({ listen: [`${added}=one`, 0], socks: proxy });
  expect(client.addresses.map(({ port }) => port)).toEqual([added, picked, proxy]);
  expect(client.status().listening).toEqual([added, picked, proxy].map((port) => `127.0.0.1:${port}`));
  expect([await heardAt(gone), await heardAt(added), existsSync(path)]).toEqual([
    "ECONNREFUSED",
    "one",
    false,
  ]);
  expect((await askSocks(proxy, CONNECT, echo)).code).toBe(0);
  for (const socket of [open, dial(picked)]) expect(await echoed(socket, "after")).toBe("after");
  expect(await client.logged("no longer listening")).toMatchObject({ port: gone });
  expect(lines("link up")).toBe(1);
});

test("a port can change its target, its kind and its host", async () => {
  const port = await freePort();
  const { echo, change } = await reloadable(() => ({ listen: `${port}=one` }));
  await change({ listen: `${port}=two` });
  expect(await heardAt(port)).toBe("two");
  await change({ socks: port });
  expect((await askSocks(port, CONNECT, echo)).code).toBe(0);
  await change({ listen: `localhost:${port}=one` });
  expect(await heardAt(port)).toBe("one");
});

test("if one new port cannot be bound, nothing changes", async () => {
  const [moved, gone, added, reverse] = await freePorts(4);
  const { client, change } = await reloadable(({ one }) => ({
    listen: [`${moved}=one`, `${gone}=one`],
    reverse: `${reverse}=${one.address}`,
  }));
  await client.logged("reverse port open");
  const before = client.addresses;
  const taken = await serve();
  await serve(undefined, { host: "127.0.0.2", port: moved });

  for (const blocked of [taken.port, `127.0.0.2:${moved}`]) {
    const reloaded = change({ key: newKey(), listen: [`${gone}=two`, added, blocked] });
    await expect(reloaded).rejects.toMatchObject({ code: "ADDRESS_IN_USE" });
    expect(client.addresses).toEqual(before);
    expect(await Promise.all([moved, gone, reverse, added].map(heardAt))).toEqual([
      "one",
      "one",
      "one",
      "ECONNREFUSED",
    ]);
  }
});

test("reverse ports are added and removed, and one that changes its target stays open", async () => {
  const [kept, gone, added] = await freePorts(3);
  const { client, one, two, lines, change } = await reloadable(({ echo, one }) => ({
    reverse: [`${kept}=${one.address}`, `${gone}=${echo.address}`],
  }));
  await until(() => lines("reverse port open") === 2);
  const open = dial(gone);
  await echoed(open, "before");

  await change({ reverse: [`${kept}=${two.address}`, `${added}=${one.address}`] });
  await until(() => lines("reverse port open") === 3 && lines("reverse port closed") === 1);
  expect(await Promise.all([kept, gone, added].map(heardAt))).toEqual(["two", "ECONNREFUSED", "one"]);
  expect(await exchange(open, "after")).toMatchObject({ text: "after", ending: "end" });
  expect(client.status().refusals).toEqual({});
});

test("a proxy port that is removed takes no request from a connection that it had accepted", async () => {
  const [kept, gone] = await freePorts(2);
  const { change } = await reloadable(() => ({ socks: [kept, gone] }));
  const sockets = [kept, gone].map(dial);
  for (const socket of sockets) {
    socket.write(NO_PASSWORD);
    await readBytes(socket, 2);
  }
  const ended = outcome(sockets[1]);
  await change({ socks: kept });
  expect([(await ended).ending, sockets[0].destroyed]).toEqual(["reset", false]);
});

test("a password that is removed does not work on a connection that was made before", async () => {
  const { write } = folder();
  const { client, echo, change } = await reloadable(() => ({
    socks: 0,
    socksAuthFile: write("pw", "ann:old"),
  }));
  const early = dial(client.port);
  // Connections are accepted in order.
  await exchange(dial(client.port), httpConnect(echo.address));
  await change({ socks: 0, socksAuthFile: write("pw", "ann:new") });
  const request = httpConnect(echo.address, `Proxy-Authorization: Basic ${btoa("ann:old")}`);
  expect((await exchange(early, request)).text).toMatch(/^HTTP\/1.1 407/);
});

test("a reload during a drain opens no port", async () => {
  const added = await freePort();
  const { client, change } = await reloadable(() => ({ listen: 0 }));
  await echoed(dial(client.port), "open");
  void client.close();
  await change({ listen: added });
  expect(await heardAt(added)).toBe("ECONNREFUSED");
});

test("a session that begins after a reload has the new limits", async () => {
  const port = await freePort();
  const client = await startClient({ remote: port, maxStreams: 1 });
  await client.reload({
    key: KEY,
    remote: port,
    maxStreams: 3,
    reverse: `0=${(await echoServer()).address}`,
  });
  await startServer({ listen: `127.0.0.1:${port}`, allowReverse: "*" });
  const reverse = await client.logged("reverse port open");
  for (const socket of [dial(reverse.port), dial(reverse.port)]) expect(await echoed(socket, "x")).toBe("x");
});

test("the command takes new ports from its file on SIGHUP", async () => {
  const { write } = folder();
  const server = await startServer({ forward: (await saying("one")).address });
  const config = (listen) => write("config.json", { client: { remote: server.address.port, listen } });
  const [first, second] = await freePorts(2);
  const client = await daemon(["client", "--config", config(first)]);
  config(second);
  client.kill("SIGHUP");
  await client.logged("reloaded");
  expect([await heardAt(first), await heardAt(second)]).toEqual(["ECONNREFUSED", "one"]);
});

test("a user whose password is removed loses open connections, and another user does not", async () => {
  const { write } = folder();
  const ports = (passwords) => ({ socks: 0, socksAuthFile: write("pw", passwords) });
  const { client, echo, change } = await reloadable(() => ports("ann:a\nbob:b"));
  const [ann, bob] = [dial(client.port), dial(client.port)];
  for (const [socket, login] of [
    [ann, "ann:a"],
    [bob, "bob:b"],
  ]) {
    socket.write(httpConnect(echo.address, `Proxy-Authorization: Basic ${btoa(login)}`));
    expect(String(await readBytes(socket, ESTABLISHED.length))).toBe(ESTABLISHED);
  }
  const ended = outcome(ann);
  await change(ports("bob:b"));
  expect([(await ended).ending, await echoed(bob, "x")]).toEqual(["reset", "x"]);
});
