import { expect, test } from "vitest";
import { UdpRoutes } from "../../src/server/udp-routes.js";
import { SimulatedClock } from "../helpers/simulation/clock.js";

// The test answers every look-up, and nothing is sent.

function start() {
  const [clock, lookups, sent] = [new SimulatedClock(), new Map(), []];
  const locate = ({ host }, done) => {
    lookups.set(host, done);
    return () => lookups.delete(host);
  };
  const send = ({ host }, payload) => sent.push(`${host} ${payload}`);
  const routes = new UdpRoutes({ policy: { allow: [] }, locate }, clock, { send });
  const relay = (host, text) => routes.relay({ host, port: 53 }, Buffer.from(text));
  return { clock, lookups, sent, routes, relay };
}

test("a stalled look-up holds up only its own datagrams, and those keep their order", () => {
  const { lookups, sent, relay } = start();
  relay("slow.test", "1");
  relay("quick.test", "2");
  relay("slow.test", "3");
  lookups.get("quick.test")(["127.0.0.2"]);
  expect(sent).toEqual(["127.0.0.2 2"]);
  lookups.get("slow.test")(["127.0.0.1"]);
  expect(sent.slice(1)).toEqual(["127.0.0.1 1", "127.0.0.1 3"]);
});

test.each([
  [3, 255],
  [1024, 127],
])(
  "of many held datagrams of %i bytes, the oldest make room for another name's, and %i stay",
  (size, kept) => {
    const { lookups, sent, relay } = start();
    for (let count = 0; count < 300; count++) relay("slow.test", `${count}`.padEnd(size));
    relay("quick.test", "hi");
    lookups.get("quick.test")(["127.0.0.2"]);
    lookups.get("slow.test")(["127.0.0.1"]);
    expect([sent[0], sent[1].trim(), sent.length]).toEqual([
      "127.0.0.2 hi",
      `127.0.0.1 ${300 - kept}`,
      1 + kept,
    ]);
  },
);

test("look-ups are bounded, and withdrawn when the association closes", () => {
  const { lookups, routes, relay } = start();
  for (let count = 0; count < 300; count++) relay(`${count}.test`, "hi");
  expect(lookups.size).toBe(256);
  routes.close();
  expect(lookups.size).toBe(0);
});

test("an address that answers is not probed, and stays in use when its name is looked up again", () => {
  const { clock, lookups, sent, routes, relay } = start();
  for (const addresses of [
    ["127.0.0.1", "127.0.0.2"],
    ["127.0.0.2", "127.0.0.1"],
  ]) {
    relay("a.test", "hi");
    lookups.get("a.test")(addresses);
    expect(routes.admits({ host: "127.0.0.1", port: 53 })).toBe(true);
    expect(clock.pending).toBe(0);
    clock.run(30_000);
  }
  expect(sent).toEqual(["127.0.0.1 hi", "127.0.0.1 hi"]);
});
