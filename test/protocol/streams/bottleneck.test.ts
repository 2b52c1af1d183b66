import { expect, test } from "vitest";
import { RateLimit } from "../../../src/protocol/congestion/rate-limit.js";
import { SimulatedClock } from "../../helpers/simulation/clock.js";
import { collect, FORWARD } from "../../helpers/simulation/ends.js";
import { hangUp } from "../../helpers/simulation/network.js";
import { across } from "../../helpers/simulation/paths.js";
import { download } from "../../helpers/simulation/traffic.js";

const PATH = { rate: 300, roundTrip: 20 };

/** Every answer that the sender and the receiver of a download give over two seconds. */
function causes({ clock, client, server }) {
  const seen = [new Set(), new Set()];
  clock.run(2000);
  for (let look = 0; look < 54; look++) {
    clock.run(37);
    for (const [index, mux] of [server, client].entries())
      for (const stream of mux.streams) seen[index].add(stream.waitingOn);
  }
  return seen.map((set) => [...set].join());
}

test("a download that fills the path waits on it, at both ends", () => {
  const ends = across(PATH);
  download(ends);
  expect(causes(ends)).toEqual(["path", "path"]);
});

test("a reader that has stopped is the application at its end, and the peer at the other", () => {
  const ends = across(PATH);
  download(ends).stallAt = 100_000;
  expect(causes(ends)).toEqual(["peer", "application"]);
});

test("so is one that is merely slow", () => {
  const ends = across({ ...PATH, rate: 3000 });
  download(ends).stream.attach({ deliver: (_views, done) => ends.clock.after(250, done) && false });
  expect(causes(ends)).toEqual(["peer", "application"]);
});

test.each([
  ["server", "send", 0],
  ["client", "receive", 1],
])("a limit on what the %s may %s shows there", (side, way, index) => {
  const clock = new SimulatedClock();
  const rates = {
    send: new RateLimit(clock),
    receive: new RateLimit(clock),
    [way]: new RateLimit(clock, 50_000),
  };
  const ends = across({ ...PATH, clock, [side]: { rates } });
  download(ends);
  expect(causes(ends)[index]).toBe("rate-limit");
});

test("with no link, it waits for one", () => {
  const ends = across(PATH);
  download(ends);
  ends.clock.run(500);
  ends.handshake.setKeys([]);
  for (const link of ends.links) hangUp(link.client);
  expect(causes(ends)).toEqual(["link", "link"]);
});

test("a stream that is idle, or has caught up, waits on nothing", () => {
  const ends = across(PATH);
  const progress = download(ends);
  ends.clock.run(500);
  progress.paused = true;
  ends.server.onStream = collect;
  collect(ends.client.open(FORWARD));
  ends.clock.run(1000);
  expect(causes(ends)).toEqual(["nothing", "nothing"]);
});
