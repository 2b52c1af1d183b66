import { expect, test, vi } from "vitest";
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
])("the families of %s take turns", (given, dialled) => {
  expect(alternateFamilies(given.split(" "))).toEqual(dialled.split(" "));
});
