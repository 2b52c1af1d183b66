import { expect, test } from "vitest";
import { Verdict } from "../../src/protocol/handshake/greeting.js";
import { SimulatedClock } from "../helpers/simulation/clock.js";
import { clientEnd, context, serverEnd } from "../helpers/simulation/ends.js";
import { connection, hangUp } from "../helpers/simulation/network.js";
import { lyingServer } from "../helpers/simulation/rogue.js";

/** A client whose links meet these servers in turn, and then the honest one. Its first session's link is cut. */
function meeting(...servers) {
  const clock = new SimulatedClock();
  const { handshake } = serverEnd(context(clock));
  const [links, events] = [[], []];
  const connect = () => {
    links.push(connection(clock));
    const { server, client } = links.at(-1);
    const lie = servers.shift();
    if (lie) lyingServer(server, { greet: () => lie });
    else handshake.admit(server);
    return client;
  };
  const reconnector = clientEnd(context(clock), connect, {
    onAttemptFailed: ({ message }) => events.push(message),
    onSession: ({ session }) =>
      session.observe({ onAttach: () => events.push("up"), onEnd: (ending) => events.push(ending) }),
  });
  clock.run(5000, () => reconnector.mux);
  clock.run(1000);
  hangUp(links.at(-1).client);
  clock.run(5000);
  return events;
}

test.each([
  ["a wrong proof", {}, "a resume with a bad proof"],
  ["a verdict of a later release", { kind: 77 }, "the server refused with verdict 77"],
])("a resume that is answered with %s loses that link alone", (_name, lie, message) => {
  expect(meeting(undefined, lie)).toEqual(["up", message, "up"]);
});

test("'unknown session' ends a session that resumes, and is only a failed attempt before there is one", () => {
  const unknown = { kind: Verdict.unknownSession };
  expect(meeting(unknown, undefined, unknown)).toEqual([
    "the server refused with verdict 1",
    "up",
    "unknown_to_peer",
  ]);
});

test("a reconnector that is stopped in its handshake closes the link, reports nothing and dials no more", () => {
  const clock = new SimulatedClock();
  const { client } = connection(clock);
  const failures = [];
  const reconnector = clientEnd(context(clock), () => client, {
    onAttemptFailed: (cause) => failures.push(cause),
  });
  clock.run(10);
  reconnector.stop();
  clock.run(10);
  expect([client.closed, failures, clock.pending]).toEqual([true, [], 0]);
});
