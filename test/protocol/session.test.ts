import { describe, expect, test } from "vitest";
import { collect, echo, FORWARD, linkedEnds } from "../helpers/simulation/ends.js";
import { hangUp } from "../helpers/simulation/network.js";
import { silence, timeUntil } from "../helpers/simulation/traffic.js";

function eventsOf(session, react = (_name) => {}) {
  const events = [];
  const note = (name) => () => {
    events.push(name);
    react(name);
  };
  session.observe({
    onAttach: note("up"),
    onDetach: note("down"),
    onProven: note("proven"),
    onEnd: note("end"),
  });
  return events;
}

describe("a session's observers", () => {
  test("all see one order, even if the first ends the session from inside its call", () => {
    const { server, links } = linkedEnds();
    const first = eventsOf(server.session, (name) => {
      if (name !== "down") return;
      server.session.end("closed");
      first.push("returned");
    });
    const second = eventsOf(server.session);
    hangUp(links[0].server);
    expect([first, second]).toEqual([
      ["down", "returned", "end"],
      ["down", "end"],
    ]);
  });

  test("hear that a link is down before the one that replaces it is up", () => {
    const { clock, server, links } = linkedEnds();
    const events = eventsOf(server.session);
    silence(links[0]);
    hangUp(links[0].client);
    clock.run(1000);
    expect(events).toEqual(["down", "up"]);
  });
});

describe("after a sleep, a client's link is in doubt", () => {
  test("until it answers", () => {
    const { clock, client, links } = linkedEnds();
    const events = eventsOf(client.session);
    clock.run(5000);
    expect(client.session.inDoubt).toBe(false);
    clock.slept += 3_600_000;
    expect(client.session.inDoubt).toBe(true);
    client.session.ping();
    clock.run(5);
    expect([client.session.inDoubt, events, links.length]).toEqual([false, ["proven"], 1]);
  });

  test("and a pong to a ping from before the sleep proves nothing", () => {
    const { clock, client, links } = linkedEnds();
    links[0].down.latency = 100;
    client.session.ping();
    clock.run(50);
    silence(links[0]);
    clock.slept += 3_600_000;
    const events = eventsOf(client.session);
    expect(client.session.inDoubt).toBe(true);
    expect(timeUntil(clock, () => events.length > 0)).toBeLessThan(2500);
    expect(events).toEqual(["down", "up"]);
  });
});

test("a handshake whose flights each take 7 s, as where large packets vanish, comes through", () => {
  let slow = false;
  const shape = ({ up, down }) => {
    if (slow) up.busyUntil = ends.clock.now() + 7000;
    if (slow) down.busyUntil = ends.clock.now() + 14_000;
  };
  const ends = linkedEnds({ shape });
  slow = true;
  hangUp(ends.links[0].client);
  echo(ends.server);
  const stream = ends.client.open(FORWARD);
  const got = collect(stream);
  stream.end();
  expect(timeUntil(ends.clock, () => got.ending)).toBeLessThan(25_000);
  expect([got.ending, ends.links.length]).toEqual(["end", 3]);
});

test.each([
  ["a plain drain resumes", [undefined], ["attached", 2, undefined]],
  ["a final drain ends at once", ["final"], ["ended", 1, "session_lost"]],
  ["a final drain behind a plain one ends at once", [undefined, "final"], ["ended", 1, "session_lost"]],
])("a client that loses its link after %s", (_name, drains, expected) => {
  const { clock, links, client, server } = linkedEnds();
  server.onStream = collect;
  const got = collect(client.open(FORWARD));
  for (const kind of drains) {
    clock.run(100);
    server.drain(kind);
  }
  clock.run(100);
  links[0].client.close(new Error("cut"));
  clock.run(500);
  expect([client.session.state, links.length, got.ending]).toEqual(expected);
});

test("a stream knows when its open has been acknowledged", () => {
  const { clock, client, server } = linkedEnds();
  server.onStream = collect;
  const stream = client.open(FORWARD);
  const seen = [0, 0.5, 1000].map((ms) => clock.run(ms) ?? stream.openAcknowledged);
  expect(seen).toEqual([false, false, true]);
});
