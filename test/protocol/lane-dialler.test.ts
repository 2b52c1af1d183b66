import { expect, test } from "vitest";
import { joinProof, Verdict } from "../../src/protocol/handshake/greeting.js";
import { RecordType } from "../../src/protocol/session/records.js";
import { linkedEnds } from "../helpers/simulation/ends.js";
import { connection, hangUp } from "../helpers/simulation/network.js";
import { lyingServer } from "../helpers/simulation/rogue.js";

/** A session whose client is told by `want()` to dial its lanes. `serve(link, ends)` plays the server of each join. */
function joining(serve, lanes = 1) {
  const joins = [];
  const dialLane = (done) =>
    ends.clock.after(1, () => {
      joins.push(connection(ends.clock));
      serve(joins.at(-1).server, ends);
      done(joins.at(-1).client);
    }).cancel;
  const ends = linkedEnds({ client: { lanes }, server: { lanes }, dialLane });
  const disowned = [];
  const { laneSet } = ends.client.session;
  laneSet.disown = (number) => disowned.push(number);
  const want = () => {
    laneSet.onRecord(RecordType.wantLanes, Buffer.of(lanes));
    ends.clock.run(100);
  };
  return { ...ends, joins, disowned, want };
}

const honest = (link, { handshake }) => handshake.admit(link);

test.each([
  ["a wrong proof", {}, [1]],
  ["a refusal", { kind: Verdict.joinRefused }, []],
  ["an unknown session", { kind: Verdict.unknownSession }, []],
])(
  "a join that gets %s loses that lane alone, and the peer is told if it may have taken it",
  (_name, lie, disowned) => {
    const ends = joining((link) => lyingServer(link, { greet: () => lie }));
    ends.want();
    const { session } = ends.client;
    expect([ends.joins.map(({ client }) => client.closed), session.lanes, session.state]).toEqual([
      [true],
      0,
      "attached",
    ]);
    expect(ends.disowned).toEqual(disowned);
  },
);

test("a lane is not taken if the client's room has gone while it joined, and none is dialled without room", () => {
  const ends = joining((link, { client }) => {
    client.context.roomForLane = () => false;
    const greet = (_sent, { transcript }) => ({
      proof: joinProof(client.session.terms.resumeSecret, "server", transcript),
    });
    lyingServer(link, { greet });
  });
  ends.want();
  ends.clock.run(2000);
  expect([ends.joins.length, ends.client.session.lanes, ends.disowned]).toEqual([1, 0, [1]]);
});

test("a join that is under way is given up with the main link, and leaves no pause behind", () => {
  let serve = () => {};
  const ends = joining((...link) => serve(...link));
  ends.want();
  ends.clock.run(100);
  hangUp(ends.links[0].client);
  expect(ends.joins[0].client.closed).toBe(true);
  serve = honest;
  ends.clock.run(20);
  ends.want();
  expect(ends.client.session.lanes).toBe(1);
});

test("joins that fail together count as one failure, and the pause doubles from 250 ms", () => {
  const times = [];
  const ends = joining((link, { clock }) => {
    times.push(clock.now());
    hangUp(link);
  }, 2);
  ends.want();
  ends.clock.run(1500);
  expect(times.map((time) => Math.round((time - times[0]) / 50) * 50)).toEqual([0, 0, 250, 250, 750, 750]);
});
