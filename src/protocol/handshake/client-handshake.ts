import type { Cipher } from "../../crypto/cipher.js";
import { kemDecapsulate, kemKeyPair, wipe } from "../../crypto/sodium.js";
import { fixedSize } from "../../framing/fixed-size.js";
import type { Clock } from "../clock.js";
import { LinkError, ProtocolError } from "../errors.js";
import type { Link } from "../link/link.js";
import { decodeGreeting, encodeGreeting, type Greeting } from "./greeting.js";
import {
  deriveSecrets,
  FEATURES,
  HELLO_BYTES,
  HelloStatus,
  type LinkSecrets,
  openServerHello,
  type ServerHello,
  sealClientHello,
  VERSION,
  VERSIONS,
} from "./hello.js";

export interface ClientHandshakeOptions {
  clock: Clock;
  cipher: Cipher;
  key: Buffer;
  chunkSize: number;
  handshakeTimeout: number;
  /** The feature bits to offer. By default, all. */
  features?: number;
}

export interface ClientHandshakeSteps {
  sessionId: Buffer;
  /** Makes our greeting, once the link has keys. */
  greet(secrets: LinkSecrets): Greeting;
  /** Judges the server's greeting: either gives the link a new handler, or throws. */
  onGreeting(greeting: Greeting, secrets: LinkSecrets, roundTrip: number, features: number): void;
  onFailure(cause: Error): void;
}

/** Takes a fresh link as far as the server's greeting, under one deadline. */
export function clientHandshake(
  link: Link,
  options: ClientHandshakeOptions,
  steps: ClientHandshakeSteps,
): void {
  const { clock, cipher, key, chunkSize, features: offered = FEATURES } = options;
  const kem = kemKeyPair();
  const m1 = sealClientHello(key, {
    versions: VERSIONS,
    features: offered,
    chunkSize,
    sessionId: steps.sessionId,
    kemPublicKey: kem.publicKey,
  });
  let answered: { secrets: LinkSecrets; greetedAt: number; features: number } | undefined;
  const deadline = clock.after(options.handshakeTimeout, () => {
    link.close(new LinkError("silent", "the handshake timed out"));
  });

  link.handler = {
    onChunk(plain: Buffer): void {
      deadline.cancel();
      if (answered === undefined) return;
      const { secrets, greetedAt, features } = answered;
      steps.onGreeting(decodeGreeting(plain, features), secrets, clock.now() - greetedAt, features);
    },
    onClose(cause: Error): void {
      deadline.cancel();
      wipe(kem.privateKey, ...(answered ? [answered.secrets.resume] : []));
      const unanswered =
        !answered && cause instanceof LinkError && ["closed", "silent"].includes(cause.failure);
      steps.onFailure(unanswered ? new LinkError("no_answer", cause.message) : cause);
    },
  };

  link.expect(fixedSize(HELLO_BYTES), (m2) => {
    const hello = openServerHello(key, m1, m2);
    if (hello === undefined) throw new LinkError("foreign", "what came back is not a tunnel server's hello");
    checkChoice(hello, offered);
    const kemSecret = kemDecapsulate(hello.kemCiphertext, kem.privateKey);
    wipe(kem.privateKey);
    if (kemSecret === undefined) throw new ProtocolError("the server's KEM ciphertext is not valid");

    const secrets = deriveSecrets(key, kemSecret, m1, m2);
    answered = { secrets, greetedAt: clock.now(), features: hello.features };
    link.secure(cipher, { send: secrets.clientToServer, receive: secrets.serverToClient }, chunkSize);
    link.seal(encodeGreeting(steps.greet(secrets), chunkSize, hello.features));
    link.flush();
  });
  link.sendHello(m1);
}

function checkChoice({ status, version, features }: ServerHello, offered: number): void {
  if (status === HelloStatus.noCommonVersion) {
    throw new LinkError(
      "rejected",
      "the server speaks none of our protocol versions (upgrade the older side)",
    );
  }
  if (status === HelloStatus.badChunkSize) {
    throw new LinkError("rejected", "the server refuses this chunk size (choose another with --chunk-size)");
  }
  if (status !== HelloStatus.ok) throw new LinkError("rejected", `the server refused with status ${status}`);
  if (version !== VERSION || (features & ~offered) !== 0) {
    throw new ProtocolError("the server chose a version or feature that was not offered");
  }
}
