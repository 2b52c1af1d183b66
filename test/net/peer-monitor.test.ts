import { once } from "node:events";
import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { PeerMonitor } from "../../src/net/peer-monitor.js";
import { folder } from "../helpers/files.js";
import { startPair } from "../helpers/library.js";
import { dial, outcome, serve } from "../helpers/sockets.js";
import { socketPair } from "../helpers/streams.js";
import { until } from "../helpers/wait.js";

const MINUTE = 60_000;

// Of all that runs here, only a monitor uses an interval.
beforeEach(() => void vi.useFakeTimers({ toFake: ["setInterval", "clearInterval"] }));
afterEach(() => void vi.useRealTimers());

/** Gives a function that lets time pass, and says whether the peer has been given up. */
function watch(socket, { age = 0, bytesSent = 0, queued = 0 } = {}) {
  let gone = false;
  const stream = { bytesSent, queued };
  new PeerMonitor(
    socket.on("error", () => {}),
    stream,
    performance.now() - age,
    () => {
      gone = true;
    },
  ).watch();
  const goneAfter = (ms) => {
    vi.advanceTimersByTime(ms);
    return gone;
  };
  return Object.assign(goneAfter, { stream });
}

async function halfClosed() {
  const [peer, socket] = await socketPair();
  await Promise.all([once(peer.end(), "finish"), once(socket.resume(), "end")]);
  return [peer, socket];
}

/** As when a keepalive probe finds that the peer's kernel has forgotten a socket that was closed. */
async function forgotten() {
  const [peer, socket] = await halfClosed();
  await once(peer.resetAndDestroy(), "close");
  return socket;
}

test("a true half-close stays open", async () => {
  const [, socket] = await halfClosed();
  expect(watch(socket, { age: MINUTE })(60 * MINUTE)).toBe(false);
});

test("a socket that both sides have ended, with bytes still unread, is left alone", async () => {
  const [peer, socket] = await socketPair();
  await once(socket.pause().end(), "finish");
  await once(peer.resume().end("unread"), "close");
  expect(watch(socket)(60 * MINUTE)).toBe(false);
  expect(await outcome(socket)).toMatchObject({ text: "unread", ending: "end" });
});

test("a peer that closed in front of a silent target is given up within a minute", async () => {
  const goneAfter = watch(await forgotten(), { age: MINUTE, bytesSent: 100 });
  expect([goneAfter(30_000), goneAfter(30_000)]).toEqual([false, true]);
});

test("a peer that closed behind a long answer leaves a slow reader time, for as long as it reads", async () => {
  const goneAfter = watch(await forgotten(), { age: MINUTE, bytesSent: 1e6, queued: 1e5 });
  expect(goneAfter(9 * MINUTE)).toBe(false);
  goneAfter.stream.bytesSent++;
  expect([goneAfter(9 * MINUTE), goneAfter(2 * MINUTE)]).toEqual([false, true]);
});

test("a Unix peer that closes has not reset, and is given up in time", async () => {
  const path = folder().path("socket");
  const { sockets } = await serve(undefined, { path });
  const socket = dial({ path });
  await once(socket, "connect");
  (await until(() => sockets[0])).destroy();
  await once(socket.resume(), "end");
  const goneAfter = watch(socket);
  expect([goneAfter(30_000), goneAfter(30_000)]).toEqual([false, true]);
});

const STOPS = {
  "after its half-close": (socket) => once(socket.end("request"), "finish"),
  // A write waits in Node's queue only when the kernel's is full.
  "under backpressure": (socket) =>
    until(() => !socket.write(Buffer.alloc(1 << 20)) && vi.getTimerCount() > 0),
};

test.each(["application", "target"].flatMap((who) => Object.keys(STOPS).map((when) => [who, when])))(
  "a reset by the %s %s frees the stream on both sides",
  async (who, when) => {
    const target = await serve((socket) => socket.pause());
    const { server, client, port } = await startPair({ forward: target.address });
    const application = dial(port).pause();
    const far = await until(() => target.sockets[0]);
    const socket = who === "target" ? far : application;
    await STOPS[when](socket);
    await until(() => vi.getTimerCount() > 0, "the socket to go unread");
    socket.resetAndDestroy();
    await until(() => {
      vi.advanceTimersByTime(3000);
      return [server, client].every((role) => role.status().peers[0].streams === 0);
    });
    await until(() => server.status().bufferedBytes + client.status().bufferedBytes === 0);
    const other = socket === far ? application : far;
    expect(await new Promise((done) => other.write("x", done))).toBeInstanceOf(Error);
    await until(() => vi.getTimerCount() === 0, "the monitor to end");
  },
);
