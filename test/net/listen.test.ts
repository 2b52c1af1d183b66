import { once } from "node:events";
import { readFileSync } from "node:fs";
import { expect, onTestFinished, test } from "vitest";
import { dial as dialOut } from "../../src/net/dial.js";
import { listen, listenOnEach } from "../../src/net/listen.js";
import { dial, freePort, outcome, serve } from "../helpers/sockets.js";
import { until } from "../helpers/wait.js";

const needIpv6 = (skip) => serve(undefined, { host: "::1" }).catch(() => skip("this machine has no IPv6"));

async function listening(address, onConnection) {
  const listener = await listen(address, "--listen", onConnection);
  onTestFinished(() => listener.close());
  return listener;
}

/** Stands in for the system: `refuse(endpoint)` gives the code with which a bind fails, if it does. */
function binder(refuse) {
  const open = new Set();
  let nextPort = 5000;
  async function bind({ host, port }) {
    const address = { host, port: port || nextPort++ };
    if (refuse(address)) throw Object.assign(new Error("refused"), { code: refuse(address) });
    open.add(address);
    return { address, close: () => open.delete(address) };
  }
  return { open, on: (port) => listenOnEach({ host: "localhost", port }, "--listen", bind) };
}

test("localhost answers on both loopback addresses and one port, until it is closed", async ({ skip }) => {
  await needIpv6(skip);
  const listener = await listening({ host: "localhost", port: 0 }, (socket) => socket.end("hi").resume());
  const { port } = listener.address;
  const both = ["127.0.0.1", "::1"].map((host) => ({ host, port }));
  const call = () => Promise.all(both.map((address) => outcome(dial(address))));
  expect(listener.addresses).toEqual(both);
  expect(await call()).toMatchObject([{ text: "hi" }, { text: "hi" }]);
  listener.close();
  expect(await call()).toMatchObject([{ ending: "ECONNREFUSED" }, { ending: "ECONNREFUSED" }]);
});

test("a name whose second address is taken listens on its first, and says so", async ({ skip }) => {
  await needIpv6(skip);
  const { port } = await serve(undefined, { host: "::1", port: await freePort() });
  expect(await listening({ host: "localhost", port })).toMatchObject({
    addresses: [{ host: "127.0.0.1", port }],
    taken: [{ host: "::1", port }],
  });
});

test.for([
  ["localhost", "::1"],
  ["localhost", "127.0.0.1"],
  ["127.0.0.1", "localhost"],
])("%s and then %s share a port, and the address has its own callers", async (hosts, { skip }) => {
  await needIpv6(skip);
  const port = await freePort();
  for (const host of hosts) await listening({ host, port }, (socket) => socket.end(host).resume());
  for (const host of ["127.0.0.1", "::1"]) {
    expect((await outcome(dial({ host, port }))).text).toBe(hosts.includes(host) ? host : "localhost");
  }
  await expect(listening({ host: "localhost", port })).rejects.toMatchObject({ code: "ADDRESS_IN_USE" });
});

test.each([
  ["::1", "127.0.0.1"],
  ["127.0.0.1", "::1"],
])("a machine that lacks %s listens on %s alone", async (lacking, host) => {
  const { on } = binder((address) => address.host === lacking && "EADDRNOTAVAIL");
  expect((await on(80)).addresses).toEqual([{ host, port: 80 }]);
});

test("a machine that lacks every address says so", async () => {
  await expect(binder(() => "EADDRNOTAVAIL").on(80)).rejects.toThrow(
    "localhost:80: this machine has no such address",
  );
});

test("a picked port that is taken on another address is picked again", async () => {
  const { on, open } = binder(({ host, port }) => host === "::1" && port === 5000 && "EADDRINUSE");
  await on(0);
  expect([...open].map(({ port }) => port)).toEqual([5001, 5001]);
});

test.runIf(process.platform === "linux")(
  "dialled and accepted sockets probe a silent peer within a minute",
  async () => {
    const { address } = await listening({ host: "127.0.0.1", port: 0 }, (socket) =>
      socket.resume().on("end", socket.end),
    );
    const socket = await new Promise((done) =>
      dialOut(address, (host, found) => found([host]), 20_000, done),
    );
    const hex = (port) => `0100007F:${port.toString(16).toUpperCase().padStart(4, "0")}`;
    const ends = [hex(socket.localPort), hex(address.port)];
    // The kernel lists each socket's timer as its kind, where 2 is keepalive, and its hundredths of a second.
    const timerOf = (pair) =>
      new RegExp(`${pair.join(" ")} 01 \\S+ 02:(\\w+)`).exec(readFileSync("/proc/net/tcp", "utf8"));
    for (const pair of [ends, ends.toReversed()]) {
      expect(Number.parseInt((await until(() => timerOf(pair)))[1], 16)).toBeLessThanOrEqual(6000);
    }
    await once(socket.end().resume(), "close");
  },
);
