import { kemDecapsulate, kemKeyPair, randomBytes } from "../../../src/crypto/sodium.js";
import { fixedSize } from "../../../src/framing/fixed-size.js";
import { padded, uint } from "../../../src/protocol/fields.js";
import { decodeGreeting, encodeGreeting, NO_PROOF } from "../../../src/protocol/handshake/greeting.js";
import {
  deriveSecrets,
  openServerHello,
  resumeSecretOf,
  sealClientHello,
} from "../../../src/protocol/handshake/hello.js";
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
  const { link } = rogue;
  const honest = { kind: 0, attempt: 1, received: 0, limits: context(clock).limits, proof: NO_PROOF };
  const kem = kemKeyPair();
  const m1 = sealClientHello(KEY, {
    versions: 1,
    features,
    chunkSize,
    sessionId,
    kemPublicKey: kem.publicKey,
  });
  link.handler = {
    onChunk(plain) {
      rogue.answer = decodeGreeting(plain, features);
      link.handler = { onChunk: () => rogue.chunks++, onClose: () => {} };
    },
    onClose: (cause) => (rogue.failure = cause),
  };
  link.expect(fixedSize(1400), (m2) => {
    const kemSecret = kemDecapsulate(openServerHello(KEY, m1, m2).kemCiphertext, kem.privateKey);
    const secrets = deriveSecrets(KEY, kemSecret, m1, m2);
    rogue.secrets = { ...secrets, resume: resumeSecretOf(secrets) };
    link.secure(nativeOrWasm, { send: secrets.clientToServer, receive: secrets.serverToClient }, chunkSize);
    send(link, encodeGreeting({ ...honest, ...greet(rogue.secrets) }, chunkSize, features));
  });
  link.sendHello(m1);
  clock.run(20_000, () => rogue.answer ?? rogue.failure);
  return rogue;
}
