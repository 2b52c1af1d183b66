import { randomBytes } from "../../../src/crypto/sodium.js";
import { padded, uint } from "../../../src/protocol/fields.js";
import { clientHandshake } from "../../../src/protocol/handshake/client-handshake.js";
import { NO_PROOF } from "../../../src/protocol/handshake/greeting.js";
import { context, KEY, nativeOrWasm } from "./ends.js";

export const record = (type, id, body = Buffer.alloc(0)) =>
  Buffer.concat([uint(1, type), uint(6, id), uint(2, body.length), body]);

export function chunk(records, { flags = 0, received = 0, length = undefined } = {}) {
  const body = Buffer.concat(records);
  return padded(2048, uint(1, flags), uint(6, received), uint(2, length ?? body.length), body);
}

export function send(link, plain, final = false) {
  link.seal(plain, final);
  link.flush();
}

/** A client that holds the key and keeps no rule. `greet(secrets)` gives the fields that its greeting changes. */
export function rogueClient(
  { clock, connect },
  { sessionId = randomBytes(16), greet = (_secrets) => ({}), chunkSize = 2048, features = 0 } = {},
) {
  const rogue = {
    link: connect(),
    sessionId,
    answer: undefined,
    secrets: undefined,
    failure: undefined,
    chunks: 0,
  };
  const honest = { kind: 0, attempt: 1, received: 0, limits: context(clock).limits, proof: NO_PROOF };
  clientHandshake(
    rogue.link,
    { clock, cipher: nativeOrWasm, key: KEY, chunkSize, handshakeTimeout: 10_000, features },
    {
      sessionId,
      greet: (secrets) => ({ ...honest, ...greet(secrets) }),
      onGreeting(answer, secrets) {
        Object.assign(rogue, { answer, secrets });
        rogue.link.handler = { onChunk: () => rogue.chunks++, onClose: () => {} };
      },
      onFailure: (cause) => (rogue.failure = cause),
    },
  );
  clock.run(20_000, () => rogue.answer ?? rogue.failure);
  return rogue;
}
