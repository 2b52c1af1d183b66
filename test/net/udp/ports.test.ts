import { expect, onTestFinished, test } from "vitest";
import { UdpPorts } from "../../../src/net/udp/ports.js";
import { Budget } from "../../../src/protocol/memory/budget.js";
import { udpPeer } from "../../helpers/proxy.js";
import { SimulatedClock } from "../../helpers/simulation/clock.js";
import { until } from "../../helpers/wait.js";

const MINUTE = 60_000;

/** Keeps what is written to it. It closes only when the test calls `close`. */
function fakeStream() {
  const stream = {
    written: [],
    queued: 0,
    ending: undefined,
    attach: (sink) => Object.assign(stream, { sink }),
    write: (bytes) => stream.written.push(bytes),
    end: () => Object.assign(stream, { ending: "end" }),
    reset: () => Object.assign(stream, { ending: "reset" }).sink?.reset(),
    whenClosed: (close) => Object.assign(stream, { close }),
  };
  return stream;
}

/** Two ports that share their flows. With `linked` false, each stream waits for its `open()`. */
async function start({ maxStreams = 1000, linked = true, timeout = () => 2 * MINUTE } = {}) {
  const [clock, streams] = [new SimulatedClock(), []];
  const budget = new Budget(2 ** 24);
  const ports = new UdpPorts(clock, budget);
  const open = (_origin, done) => {
    const stream = Object.assign(fakeStream(), { open: () => done(stream) });
    streams.push(stream);
    if (linked) stream.open();
  };
  const listen = async () => {
    const listener = await ports.listen({ host: "127.0.0.1", port: 0 }, "--listen", {
      maxStreams: () => maxStreams,
      timeout,
      open,
    });
    onTestFinished(listener.close);
    return listener;
  };
  const listeners = [await listen(), await listen()];
  /** Loopback delivers within the call that sends, and the port reads in the next turn. */
  const send = async (peer, payload, port = 0) => {
    await peer.send(payload, listeners[port].address);
    for (let turn = 0; turn < 2; turn++) await new Promise(setImmediate);
  };
  return {
    clock,
    budget,
    streams,
    ports,
    listeners,
    send,
    endings: () => streams.map(({ ending }) => ending),
  };
}

test("a flow ends after two minutes in which nothing passed either way, and leaves no timer", async () => {
  const [{ clock, streams, send, endings }, peer] = [await start(), await udpPeer()];
  await send(peer, "hi");
  clock.run(1.5 * MINUTE);
  await send(peer, "hi");
  clock.run(1.5 * MINUTE);
  streams[0].sink.deliver([Buffer.of(0, 0)]);
  clock.run(2 * MINUTE - 1);
  expect(endings()).toEqual([undefined]);
  clock.run(1);
  expect([endings(), clock.pending]).toEqual([["end"], 0]);
  await send(peer, "hi");
  expect(endings()).toEqual(["end", undefined]);
});

test("all ports together take a quarter of the streams, and the longest idle flow makes room", async () => {
  const { send, endings } = await start({ maxStreams: 8 });
  const [first, second, third] = [await udpPeer(), await udpPeer(), await udpPeer()];
  await send(first, "hi");
  await send(second, "hi");
  await send(first, "hi");
  await send(third, "hi", 1);
  expect(endings()).toEqual([undefined, "end", undefined]);
});

test("flows that made room and have not closed hold new ones back", async () => {
  const { streams, send, endings } = await start({ maxStreams: 4 });
  for (let count = 0; count < 4; count++) await send(await udpPeer(), "hi");
  expect(endings()).toEqual(["end", undefined]);
  streams[0].close();
  await send(await udpPeer(), "hi");
  expect(endings()).toEqual(["end", "end", undefined]);
});

test("while a flow opens, its datagrams wait and count toward the budget", async () => {
  const [{ streams, send, budget }, peer] = [await start({ linked: false }), await udpPeer()];
  for (const fill of [1, 2, 3]) await send(peer, Buffer.alloc(1000, fill));
  expect(budget.held).toBeGreaterThan(3000);
  streams[0].open();
  expect([streams[0].written.map((frame) => frame[2]), budget.held]).toEqual([[1, 2, 3], 0]);
});

test("closing a port resets its flows, opened or not, and no others", async () => {
  const [{ streams, listeners, send, endings }, peer] = [await start({ linked: false }), await udpPeer()];
  await send(peer, "hi");
  await send(await udpPeer(), "hi");
  await send(peer, "hi", 1);
  for (const stream of [streams[0], streams[2]]) stream.open();
  listeners[0].close();
  await until(() => streams[0].ending);
  streams[1].open();
  expect(endings()).toEqual(["reset", "reset", undefined]);
});

test("a flow follows its timeout, also one that a reload has lowered", async () => {
  let timeout = 60 * MINUTE;
  const { clock, send, endings } = await start({ timeout: () => timeout });
  await send(await udpPeer(), "hi");
  clock.run(30 * MINUTE);
  expect(endings()).toEqual([undefined]);
  timeout = MINUTE;
  clock.run(10_000);
  expect(endings()).toEqual(["end"]);
});
