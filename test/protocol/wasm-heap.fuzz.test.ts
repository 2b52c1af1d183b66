import sodium from "libsodium-wrappers";
import { expect, test } from "vitest";
import { wasmCipher } from "../../src/crypto/wasm-cipher.js";
import { SimulatedClock } from "../helpers/simulation/clock.js";
import { clientEnd, context, KEY, serverEnd } from "../helpers/simulation/ends.js";
import { connection } from "../helpers/simulation/network.js";

const HANDSHAKES = process.env.SOAK ? 10_000 : 400;

test(`the wasm heap stays flat over ${HANDSHAKES} handshakes, failed ones too`, () => {
  const clock = new SimulatedClock();
  const { handshake: server, table } = serverEnd(context(clock), () => {}, { cipher: wasmCipher });
  let linked = 0;

  function handshake(index) {
    const link = connection(clock);
    // In turn: success, a wrong key, and damage to each hello, each header and each greeting.
    const [pipe, faultAt] = [
      [],
      [],
      ...[100, 1410, 1500].flatMap((at) => [
        [link.up, at],
        [link.down, at],
      ]),
    ][index % 8];
    if (pipe)
      Object.assign(pipe, {
        faultAt,
        fault: (bytes, offset) => bytes.fill(bytes[offset] ^ 1, offset, offset + 1),
      });
    server.admit(link.server);
    const key = index % 8 === 1 ? Buffer.alloc(32) : KEY;
    const reconnector = clientEnd(context(clock), () => link.client, {
      cipher: wasmCipher,
      credential: { key },
      onAttemptFailed: () => reconnector.stop(),
    });
    clock.run(11_000);
    linked += Number(reconnector.mux !== undefined);
    for (const mux of [reconnector.mux, ...table.sessions]) mux?.session.end("closed");
  }

  // The heap's size moves only in large steps. Where a new block lands shows a leak of one state.
  const { libsodium } = sodium;
  function heapTop() {
    const blocks = Array.from({ length: 200 }, () => libsodium._malloc(52));
    for (const block of blocks) libsodium._free(block);
    return [Math.max(...blocks), libsodium.HEAPU8.length];
  }
  for (let index = 0; index < 8; index++) handshake(index);
  const before = heapTop();
  for (let index = 8; index < HANDSHAKES + 8; index++) handshake(index);
  expect([heapTop(), linked]).toEqual([before, HANDSHAKES / 8 + 1]);
});
