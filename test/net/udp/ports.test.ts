import fc from "fast-check";
import { expect, onTestFinished, test } from "vitest";
import { Flow } from "../../../src/net/udp/flow.js";
import { UdpPorts } from "../../../src/net/udp/ports.js";
import { anyBytes, readSizes } from "../../helpers/fuzzed-input.js";
import { udpPeer } from "../../helpers/proxy.js";
import { SimulatedClock } from "../../helpers/simulation/clock.js";
import { until } from "../../helpers/wait.js";

const MINUTE = 60_000;

/** Keeps what is written to it. It closes only when the test calls `close`. */
function fakeStream() {
  const stream = {
    written: [],
    room: true,
    ending: undefined,
    attach: (sink) => Object.assign(stream, { sink }),
    write: (bytes) => stream.written.push(bytes) && stream.room,
    end: () => Object.assign(stream, { ending: "end" }),
    reset: () => Object.assign(stream, { ending: "reset" }).sink?.reset(),
    whenClosed: (close) => Object.assign(stream, { close }),
  };
  return stream;
}

/** Two ports that share their flows. With `linked` false, each stream waits for its `open()`. */
async function start({ maxStreams = 1000, linked = true } = {}) {
  const [clock, streams] = [new SimulatedClock(), []];
  const ports = new UdpPorts(clock);
  const open = (_origin, done) => {
    const stream = Object.assign(fakeStream(), { open: () => done(stream) });
    streams.push(stream);
    if (linked) stream.open();
  };
  const listen = async () => {
    const listener = await ports.listen({ host: "127.0.0.1", port: 0 }, "--listen", {
      maxStreams: () => maxStreams,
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
  return { clock, streams, ports, listeners, send, endings: () => streams.map(({ ending }) => ending) };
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

test.each([
  [1, 70, 64],
  [30_000, 4, 2],
])("while a flow opens, datagrams of %i bytes wait: of %i, the first %i", async (size, sent, kept) => {
  const [{ streams, send }, peer] = [await start({ linked: false }), await udpPeer()];
  for (let count = 0; count < sent; count++) await send(peer, Buffer.alloc(size, count));
  streams[0].open();
  expect(streams[0].written.map((frame) => [frame.length, frame[2]])).toEqual(
    Array.from({ length: kept }, (_, count) => [2 + size, count]),
  );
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

test("whole datagrams are dropped while a stream is backed up", () => {
  const stream = Object.assign(fakeStream(), { room: false });
  const flow = new Flow(stream, {});
  for (const text of ["hi", "dropped"]) flow.send(Buffer.from(text));
  flow.resume();
  flow.send(Buffer.alloc(0));
  expect(Buffer.concat(stream.written).toString("hex")).toBe("000268690000");
});

test("datagrams keep their bounds however the stream is split, and though its memory is used again", () =>
  fc.assert(
    fc.property(fc.array(anyBytes(300), { maxLength: 8 }), readSizes, (datagrams, sizes) => {
      const [stream, received] = [fakeStream(), []];
      const flow = new Flow(stream, { onDatagram: (payload) => received.push(payload) });
      for (const datagram of datagrams) flow.send(datagram);
      const wire = Buffer.concat(stream.written);
      for (let at = 0, reads = 0; at < wire.length; reads++) {
        const view = wire.subarray(at, at + sizes[reads % sizes.length]);
        at += view.length;
        flow.deliver([view]);
        view.fill(0xff);
      }
      expect(Buffer.concat(received).equals(Buffer.concat(datagrams))).toBe(true);
      expect(received.map(({ length }) => length)).toEqual(datagrams.map(({ length }) => length));
    }),
    { seed: 768, numRuns: 100 },
  ));
