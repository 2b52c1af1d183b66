import { dh, generateKeyPair } from "../../../src/crypto/identity.js";
import {
  kemDecapsulate,
  kemEncapsulate,
  kemKeyPair,
  randomBytes,
  unseal,
} from "../../../src/crypto/sodium.js";
import { fixedSize } from "../../../src/framing/fixed-size.js";
import { padded, uint } from "../../../src/protocol/fields.js";
import { decodeGreeting, encodeGreeting, NO_PROOF } from "../../../src/protocol/handshake/greeting.js";
import {
  clientHelloKey,
  deriveSecrets,
  openClientHello,
  openServerHello,
  resumeSecretOf,
  sealClientHello,
  sealServerHello,
} from "../../../src/protocol/handshake/hello.js";
import {
  gateKey,
  openIdentityHello,
  sealIdentityHello,
} from "../../../src/protocol/handshake/identity-hello.js";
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

/**
 * A client that holds the key and keeps no rule. `greet(secrets)` gives the fields that its greeting changes.
 * With a `credential`, it has an identity.
 */
export function rogueClient(
  { clock, connect },
  {
    sessionId = randomBytes(16),
    greet = (_secrets) => ({}),
    chunkSize = 2048,
    features = 0,
    credential = undefined,
  } = {},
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
  const hello = { versions: 1, features, chunkSize, sessionId, kemPublicKey: kem.publicKey };
  const { m1, key } = credential
    ? sealIdentityHello(credential, hello)
    : { m1: sealClientHello(KEY, hello), key: KEY };
  link.handler = {
    onChunk(plain) {
      rogue.answer = decodeGreeting(plain, features);
      link.handler = { onChunk: () => rogue.chunks++, onClose: () => {} };
    },
    onClose: (cause) => (rogue.failure = cause),
  };
  link.expect(fixedSize(1400), (m2) => {
    const { kemCiphertext, ephemeralKey } = openServerHello(key, m1, m2);
    const dhSecret = credential && dh(credential.identity.privateKey, ephemeralKey);
    const secrets = deriveSecrets(key, kemDecapsulate(kemCiphertext, kem.privateKey), m1, m2, dhSecret);
    rogue.secrets = { ...secrets, ephemeralKey, resume: resumeSecretOf(secrets) };
    link.secure(nativeOrWasm, { send: secrets.clientToServer, receive: secrets.serverToClient }, chunkSize);
    send(link, encodeGreeting({ ...honest, ...greet(rogue.secrets) }, chunkSize, features));
  });
  link.sendHello(m1);
  clock.run(20_000, () => rogue.answer ?? rogue.failure);
  return rogue;
}

/**
 * Plays a server that holds the key, or `identity`, and keeps no rule. `hello` has the fields that its hello changes,
 * and `greet(greeting, secrets)` gives those that its greeting does. It leaves the link open, and sends no more.
 */
export function lyingServer(
  link,
  { hello = {}, greet = (_greeting, _secrets) => ({}), identity = undefined } = {},
) {
  link.expect(fixedSize(1400), (m1) => {
    const opened = identity
      ? openIdentityHello(identity, m1, unseal(gateKey(identity.publicKey), m1), () => true)
      : { key: KEY, hello: openClientHello(clientHelloKey(KEY), m1) };
    const { features, chunkSize, kemPublicKey } = opened.hello;
    const { ciphertext: kemCiphertext, sharedSecret } = kemEncapsulate(kemPublicKey);
    const ephemeral = identity && generateKeyPair();
    const fields = { status: 0, version: 1, features, kemCiphertext, ephemeralKey: ephemeral?.publicKey };
    const m2 = sealServerHello(opened.key, m1, { ...fields, ...hello });
    const secrets = deriveSecrets(
      opened.key,
      sharedSecret,
      m1,
      m2,
      ephemeral && dh(ephemeral.privateKey, opened.clientKey),
    );
    link.sendHello(m2);
    link.secure(nativeOrWasm, { send: secrets.serverToClient, receive: secrets.clientToServer }, chunkSize);
    link.handler.onChunk = (plain) => {
      const greeting = decodeGreeting(plain, features);
      const honest = { ...greeting, kind: 0, received: 0, proof: NO_PROOF, memberKey: undefined };
      link.handler.onChunk = undefined;
      send(link, encodeGreeting({ ...honest, ...greet(greeting, secrets) }, chunkSize, features));
    };
  });
}
