import fc from "fast-check";
import { expect, test } from "vitest";
import { DatagramChannel } from "../../../src/net/udp/channel.js";
import { datagramCodec, flowCodec } from "../../../src/net/udp/codecs.js";
import { Budget } from "../../../src/protocol/memory/budget.js";
import { anyBytes, readSizes } from "../../helpers/fuzzed-input.js";
import { SimulatedClock } from "../../helpers/simulation/clock.js";

/** A channel whose stream sends only when the test calls `transmit`, which returns the frames that left. */
function start({ limit = 2 ** 26, codec = flowCodec } = {}) {
  const [clock, budget, received, frames] = [new SimulatedClock(), new Budget(limit), [], []];
  const channel = new DatagramChannel({ codec, budget, clock, onDatagram: (one) => received.push(one) });
  const stream = {
    queued: 0,
    attach() {},
    write(frame) {
      frames.push(frame);
      stream.queued += frame.length;
    },
    requestResume: () => (stream.paused = true),
    reset: () => Object.assign(stream, { failed: true }) && channel.reset(),
  };
  function transmit() {
    const [left, paused] = [frames.splice(0), stream.paused];
    Object.assign(stream, { queued: 0, paused: false });
    if (paused) channel.resume();
    return left;
  }
  const transmitAll = () => (stream.queued > 0 ? [...transmit(), ...transmitAll()] : []);
  channel.attach(stream);
  return { clock, budget, channel, stream, received, transmit, transmitAll };
}

const numbered = (number, size = 1200) => Buffer.from(`${number}`.padEnd(size));
const numberOf = (frame) => Number(frame.subarray(2));

test("a burst waits for its stream, within the budget, and leaves whole and in order", () => {
  const { budget, channel, clock, transmitAll } = start();
  const numbers = [...Array(600).keys()];
  for (const number of numbers) channel.send(numbered(number));
  expect(budget.held).toBeGreaterThan(580 * 1200);
  expect(transmitAll().map(numberOf)).toEqual(numbers);
  expect([budget.held, clock.pending]).toEqual([0, 0]);
});

test.each([
  ["large", 1200, 2 ** 26, 2 ** 20],
  ["tiny", 5, 2 ** 26, 2 ** 20],
  ["large", 1200, 2 ** 18, 2 ** 17 + 2000],
])("of a flood of %s datagrams (%i bytes, budget %i), the oldest are dropped", (_, size, limit, most) => {
  const { budget, channel, transmitAll } = start({ limit });
  let peak = 0;
  for (let number = 0; number < 10_000; number++) {
    channel.send(numbered(number, size));
    peak = Math.max(peak, budget.held);
  }
  const left = transmitAll().map(numberOf);
  expect(peak).toBeLessThanOrEqual(most);
  expect(left.length).toBeLessThan(7000);
  expect(left.at(-1)).toBe(9999);
});

test("after an outage, only the datagram that the stream had taken is over a second old", () => {
  const { clock, channel, transmitAll } = start();
  for (; clock.now() < 9000; clock.run(20)) channel.send(numbered(clock.now(), 200));
  const ages = transmitAll().map((frame) => clock.now() - numberOf(frame));
  expect(ages.filter((age) => age > 1000)).toEqual([9000]);
  expect(ages).toHaveLength(50);
});

test("on a link that takes half a second for each batch, no datagram leaves much over a second late", () => {
  const { clock, channel, transmit } = start();
  const ages = [];
  for (; clock.now() < 12_000; clock.run(5)) {
    channel.send(numbered(clock.now()));
    if (clock.now() % 500 === 0) ages.push(...transmit().map((frame) => clock.now() - numberOf(frame)));
  }
  expect(ages.length).toBeGreaterThan(300);
  expect(Math.max(...ages)).toBeLessThanOrEqual(1500);
});

test.each([
  ["silence", ({ clock }) => clock.run(2000)],
  ["a reset", ({ channel }) => channel.reset()],
])("what waits is given back after %s", (_, then) => {
  const started = start();
  for (let number = 0; number < 100; number++) started.channel.send(numbered(number));
  then(started);
  expect([started.budget.held, started.clock.pending]).toEqual([0, 0]);
});

test("half a datagram counts toward the budget, and a malformed one resets the stream", () => {
  const { budget, channel, stream } = start({ codec: datagramCodec });
  const wire = datagramCodec.encode({ endpoint: { host: "a", port: 1 }, payload: Buffer.alloc(60_000) });
  channel.deliver([wire.subarray(0, 50_000)]);
  expect(budget.held).toBeGreaterThanOrEqual(50_000);
  channel.deliver([wire.subarray(50_000), Buffer.alloc(9, 0xff)]);
  expect([stream.failed, budget.held]).toEqual([true, 0]);
});

test("datagrams keep their bounds however the stream is split, and though its memory is used again", () =>
  fc.assert(
    fc.property(fc.array(anyBytes(300), { maxLength: 8 }), readSizes, (datagrams, sizes) => {
      const { channel, received, transmitAll, budget } = start();
      for (const datagram of datagrams) channel.send(datagram);
      const wire = Buffer.concat(transmitAll());
      for (let at = 0, reads = 0; at < wire.length; reads++) {
        const view = wire.subarray(at, at + sizes[reads % sizes.length]);
        at += view.length;
        channel.deliver([view]);
        view.fill(0xff);
      }
      const hex = (list) => list.map((bytes) => bytes.toString("hex"));
      expect([hex(received), budget.held]).toEqual([hex(datagrams), 0]);
    }),
    { seed: 768, numRuns: 100 },
  ));
