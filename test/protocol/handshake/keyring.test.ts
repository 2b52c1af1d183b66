import { expect, test } from "vitest";
import { seal } from "../../../src/crypto/sodium.js";
import { sealClientHello } from "../../../src/protocol/handshake/hello.js";
import { Keyring } from "../../../src/protocol/handshake/keyring.js";
import { ReplayCache } from "../../../src/protocol/handshake/replay-cache.js";
import { bytesOf } from "../../helpers/random.js";
import { SimulatedClock } from "../../helpers/simulation/clock.js";
import "../../helpers/simulation/ends.js";

const peers = Array.from({ length: 2000 }, (_, index) => ({ index, key: bytesOf(`key ${index}`, 32) }));
const fields = {
  versions: 1,
  features: 0,
  chunkSize: 512,
  sessionId: Buffer.alloc(16),
  kemPublicKey: Buffer.alloc(0),
};

function keyring() {
  const clock = new SimulatedClock();
  const ring = new Keyring(clock, new ReplayCache());
  ring.replace(peers);
  /** Whose key it is, and how many turns of the event loop it took to find. */
  const identify = (key, meanwhile = () => {}) => {
    let [found, turns] = [undefined, 0];
    ring.identify(
      sealClientHello(key, fields),
      (result) => (found = result.listing?.().peer.index ?? result),
    );
    meanwhile();
    clock.run(1, () => void turns++);
    return [found, turns - 1];
  };
  return { clock, ring, identify };
}

test("each key is found, 512 trials to a turn, and one that was just used is found in the first", () => {
  const found = [0, 511, 512, 1999].map((index) => keyring().identify(peers[index].key));
  expect(found).toEqual([
    [0, 1],
    [511, 1],
    [512, 2],
    [1999, 4],
  ]);
  const { identify } = keyring();
  identify(peers[1999].key);
  expect(identify(peers[1999].key)).toEqual([1999, 1]);
  expect(identify(Buffer.alloc(32))).toEqual(["unknown_key", 4]);
});

test("a key that is revoked during its search is unknown, however recently it was used", () => {
  const { ring, identify } = keyring();
  identify(peers[1500].key);
  expect(identify(peers[1500].key, () => ring.replace(peers.slice(0, 1000)))[0]).toBe("unknown_key");
});

test("the wiped key of a peer that was revoked during a search opens nothing", () => {
  const { clock, ring } = keyring();
  const results = [];
  ring.identify(seal(Buffer.alloc(32), Buffer.alloc(1360)), (result) => results.push(result));
  ring.replace(peers.slice(1));
  clock.run(1);
  expect(results).toEqual(["unknown_key"]);
});

test.each([
  ["one hello that opens", 1, () => peers[0].key, [1, 1, 1, 1]],
  ["512 trials for hellos that do not", 255, () => Buffer.alloc(32), [2, 2]],
  ["the trials of one hello, if those are 512", 512, () => Buffer.alloc(32), [1, 1, 1, 1]],
])("a turn of the event loop has %s, however many wait", (_name, count, key, expected) => {
  const turns = [];
  const ring = new Keyring({ defer: (task) => turns.push(task) }, new ReplayCache());
  ring.replace(peers.slice(0, count));
  const done = [];
  for (let waiting = 0; waiting < 4; waiting++)
    ring.identify(sealClientHello(key(), fields), () => done[done.length - 1]++);
  while (turns.length > 0) {
    done.push(0);
    for (const task of turns.splice(0)) task();
  }
  expect(done).toEqual(expected);
});
