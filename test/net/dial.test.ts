import { spawn } from "node:child_process";
import { once } from "node:events";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { alternateFamilies, dial } from "../../src/net/dial.js";
import { folder } from "../helpers/files.js";
import { freePort, outcome, serve } from "../helpers/sockets.js";
import { sleep, until } from "../helpers/wait.js";

const NAMED = { host: "a.test", port: 1 };
const answers = (result) => (_host, done) => void done(result);
const call = (address, locate, timeout = 20_000) =>
  new Promise((done) => dial(address, locate, timeout, done));

test("an address that refuses gives way to the next", async () => {
  const { port } = await serve(undefined, { host: "127.0.0.3", port: await freePort() });
  const socket = await call({ ...NAMED, port }, answers(["127.0.0.2", "127.0.0.3"]));
  expect(socket.remoteAddress).toBe("127.0.0.3");
  socket.destroy();
});

test("a port or a path that nobody listens on is a refused connection", async () => {
  const port = await freePort();
  expect(await call({ ...NAMED, port }, answers(["127.0.0.1", "127.0.0.2"]))).toBe("connection_refused");
  expect(await call({ path: folder().path("none") })).toBe("connection_refused");
});

test("the timeout covers the lookup, and withdraws it", async () => {
  const withdraw = vi.fn();
  expect(await call(NAMED, () => withdraw, 1)).toBe("timed_out");
  expect(withdraw).toHaveBeenCalledOnce();
});

test("a refusal comes in a later tick, and not at all once the dial is cancelled", async () => {
  const [kept, cancelled] = [vi.fn(), vi.fn()];
  dial(NAMED, answers("not_allowed"), 20_000, kept);
  dial(NAMED, answers("not_allowed"), 20_000, cancelled)();
  expect(kept).not.toHaveBeenCalled();
  await sleep(0);
  expect([kept.mock.calls, cancelled.mock.calls]).toEqual([[["not_allowed"]], []]);
});

test("a dial that is cancelled when only the kernel has connected is a reset, not an empty success", async () => {
  const endings = [];
  const { port } = await serve(async (socket) => endings.push((await outcome(socket)).ending));
  const cancel = dial({ ...NAMED, port }, answers(["127.0.0.1"]), 20_000, () => {});
  // Node makes the call in the next tick, and hears the result only in the next turn.
  process.nextTick(cancel);
  expect(await until(() => endings[0])).toBe("reset");
});

test("a dial that is cancelled at once reaches nobody", async () => {
  const { port, sockets } = await serve();
  dial({ ...NAMED, port }, answers(["127.0.0.1"]), 20_000, () => {})();
  const later = await call({ ...NAMED, port }, answers(["127.0.0.1"]));
  await until(() => sockets.length > 0);
  expect(sockets.map((socket) => socket.remotePort)).toEqual([later.localPort]);
  later.destroy();
});

test.each([
  ["::1 ::2 ::3 127.0.0.1 127.0.0.2", "::1 127.0.0.1 ::2 127.0.0.2 ::3"],
  ["127.0.0.1 ::1 ::2 ::3", "127.0.0.1 ::1 ::2 ::3"],
  ["127.0.0.3 127.0.0.2 127.0.0.1", "127.0.0.3 127.0.0.2 127.0.0.1"],
])("the families of %s are interleaved", (given, dialled) => {
  expect(alternateFamilies(given.split(" "))).toEqual(dialled.split(" "));
});

describe.runIf(process.platform === "linux")("a Unix socket whose backlog is full", () => {
  /** It accepts nothing until its standard input has a byte. */
  async function busyTarget() {
    const path = folder().path("busy");
    const program = `require("net").createServer((socket) => socket.end()).listen({ path: process.argv[1], backlog: 2 }, () => {
      fs.writeSync(1, "up");
      fs.readSync(0, Buffer.alloc(1));
    })`;
    const child = spawn(process.execPath, ["-e", program, path]);
    onTestFinished(() => void child.kill());
    await once(child.stdout, "data");
    return { path, wake: () => child.stdin.write("x") };
  }
  const burst = (path, timeout) =>
    Promise.all(
      Array.from({ length: 50 }, async () => {
        const result = await call({ path }, undefined, timeout);
        return typeof result === "string" ? result : result.destroy() && "connected";
      }),
    );

  test("is dialled again until it has room", async () => {
    const { path, wake } = await busyTarget();
    const results = burst(path, 20_000);
    await sleep(30);
    wake();
    expect(new Set(await results)).toEqual(new Set(["connected"]));
  });

  test("is given up at the timeout", async () => {
    expect(new Set(await burst((await busyTarget()).path, 100))).toEqual(new Set(["connected", "timed_out"]));
  });
});
