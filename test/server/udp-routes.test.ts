import { expect, test } from "vitest";
import { Budget } from "../../src/protocol/memory/budget.js";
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
  const budget = new Budget(2 ** 20);
  const routes = new UdpRoutes({ policy: { allow: [] }, locate }, clock, budget, { send });
  const relay = (host, text) => routes.relay({ host, port: 53 }, Buffer.from(text));
  return { clock, budget, lookups, sent, routes, relay };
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

test("datagrams for stalled names stay within the budget, leave room for another name's, and grow too old", () => {
  const { clock, budget, lookups, sent, relay } = start();
  for (let count = 0; count < 3000; count++) relay(`${count % 10}.test`, "x".repeat(1000));
  expect(budget.held).toBeGreaterThan(budget.limit / 4);
  expect(budget.full).toBe(false);
  relay("quick.test", "hi");
  lookups.get("quick.test")(["127.0.0.2"]);
  clock.run(2000);
  expect(budget.held).toBe(0);
  lookups.get("0.test")(["127.0.0.1"]);
  expect(sent).toEqual(["127.0.0.2 hi"]);
});

test("look-ups are bounded, and withdrawn when the association closes", () => {
  const { budget, lookups, routes, relay } = start();
  for (let count = 0; count < 300; count++) relay(`${count}.test`, "hi");
  expect(lookups.size).toBe(256);
  routes.close();
  expect([lookups.size, budget.held]).toEqual([0, 0]);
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
