import type { Cipher } from "../../crypto/cipher.js";
import { dh, type KeyPair } from "../../crypto/identity.js";
import { kemDecapsulate, kemKeyPair, randomBytes, wipe } from "../../crypto/sodium.js";
import { fixedSize } from "../../framing/fixed-size.js";
import type { Clock, Timer } from "../clock.js";
import { LinkError, ProtocolError } from "../errors.js";
import type { Link, LinkHandler } from "../link/link.js";
import {
  checkProof,
  decodeGreeting,
  encodeGreeting,
  enrolProof,
  type Greeting,
  Intent,
  joinProof,
  type Limits,
  NO_PROOF,
  resumeProof,
  type SessionTerms,
  Verdict,
} from "./greeting.js";
import {
  type ClientHello,
  deriveSecrets,
  FEATURES,
  HELLO_BYTES,
  HelloStatus,
  type LinkSecrets,
  openServerHello,
  resumeSecretOf,
  SESSION_ID_BYTES,
  type ServerHello,
  sealClientHello,
  VERSION,
  VERSIONS,
} from "./hello.js";
import { type IdentityCredential, sealIdentityHello } from "./identity-hello.js";

/** A client uses the one kind that it was given, and never falls back to the other. */
export type Credential = { key: Buffer } | IdentityCredential;

export interface ClientHandshakeOptions {
  clock: Clock;
  cipher: Cipher;
  credential: Credential;
  chunkSize: number;
  handshakeTimeout: number;
  /** The feature bits to offer. By default, all. */
  features?: number;
}

/** What the client's greeting asks for, and who hears the outcome. Each `onAccepted` takes over the link, or throws. */
export type ClientRequest = {
  attempt: number;
  limits: Limits;
  /** `mayBeAccepted`: the greeting has left, and the server has not refused it. */
  onFailure(cause: Error, mayBeAccepted: boolean): void;
} & (
  | { intent: "new"; onAccepted(terms: SessionTerms, received: number, roundTrip: number): void }
  | {
      intent: "resume";
      terms: SessionTerms;
      received(): number;
      onAccepted(received: number, roundTrip: number): void;
    }
  | { intent: "join"; terms: SessionTerms; lane: number; onAccepted(): void }
  | { intent: "enrol"; member: KeyPair; onAccepted(): void }
);

/** The server's greeting said no. */
export class Refusal extends LinkError {
  readonly verdict: number;

  constructor(verdict: number) {
    const full = "the server has too many sessions for this key (raise its --max-sessions)";
    super(
      "rejected",
      verdict === Verdict.tooManySessions ? full : `the server refused with verdict ${verdict}`,
    );
    this.verdict = verdict;
  }
}

interface AwaitingHello {
  name: "hello";
  m1: Buffer;
  /** This link's `K`. */
  key: Buffer;
  kemPrivateKey: Uint8Array;
}

/** Named for what the client awaits. */
type State =
  | AwaitingHello
  | { name: "failure" }
  | { name: "greeting"; secrets: LinkSecrets; features: number; greetedAt: number };

/** The client's side of the handshake: takes a fresh link as far as the server's greeting, under one deadline. */
export class ClientHandshake implements LinkHandler {
  readonly #link: Link;
  readonly #options: ClientHandshakeOptions;
  readonly #request: ClientRequest;
  readonly #sessionId: Buffer;
  readonly #deadline: Timer;
  #state: State = { name: "failure" };

  constructor(link: Link, options: ClientHandshakeOptions, request: ClientRequest) {
    const { clock, credential, chunkSize, handshakeTimeout, features = FEATURES } = options;
    const { publicKey: kemPublicKey, privateKey: kemPrivateKey } = kemKeyPair();
    const sessionId = "terms" in request ? request.terms.id : randomBytes(SESSION_ID_BYTES);
    const hello = { versions: VERSIONS, features, chunkSize, sessionId, kemPublicKey };
    const sealed = sealHello(credential, hello);
    this.#link = link;
    this.#options = options;
    this.#request = request;
    this.#sessionId = sessionId;
    this.#deadline = clock.after(handshakeTimeout, () =>
      link.close(new LinkError("silent", "the handshake timed out")),
    );
    link.handler = this;
    if (sealed === undefined) {
      clock.defer(() => link.close(new ProtocolError("the server's public key has a low order")));
      return;
    }
    const state: AwaitingHello = { name: "hello", ...sealed, kemPrivateKey };
    this.#state = state;
    link.expect(fixedSize(HELLO_BYTES), (m2) => this.#onHello(state, m2));
    link.sendHello(state.m1);
  }

  readonly cancel = (): void => this.#link.close(new LinkError("closed", "no longer wanted"));

  onChunk(plain: Buffer): void {
    if (this.#state.name !== "greeting") return;
    const { secrets, features, greetedAt } = this.#state;
    const { clock, chunkSize } = this.#options;
    const [request, roundTrip] = [this.#request, clock.now() - greetedAt];
    const answer = decodeGreeting(plain, features);
    this.#deadline.cancel();
    if (answer.kind !== Verdict.accepted) throw new Refusal(answer.kind);

    if (request.intent === "new") {
      checkCoverRate(answer.limits.coverRate, request.limits.coverRate);
      const settled = { id: this.#sessionId, resumeSecret: resumeSecretOf(secrets), chunkSize, features };
      request.onAccepted(
        { side: "client", ...settled, peerLimits: answer.limits },
        answer.received,
        roundTrip,
      );
    } else if (request.intent === "resume") {
      checkProof(answer, resumeProof(request.terms.resumeSecret, "server", secrets.transcript), "a resume");
      request.onAccepted(answer.received, roundTrip);
    } else if (request.intent === "join") {
      checkProof(answer, joinProof(request.terms.resumeSecret, "server", secrets.transcript), "a join");
      request.onAccepted();
    } else request.onAccepted();
    wipe(secrets.root);
  }

  onClose(cause: Error): void {
    const state = this.#state;
    this.#deadline.cancel();
    if (state.name === "hello") wipe(state.key, state.kemPrivateKey);
    if (state.name === "greeting") wipe(state.secrets.root);
    const unanswered =
      state.name === "hello" && cause instanceof LinkError && ["closed", "silent"].includes(cause.failure);
    const mayBeAccepted = state.name === "greeting" && !(cause instanceof Refusal);
    this.#request.onFailure(unanswered ? new LinkError("no_answer", cause.message) : cause, mayBeAccepted);
  }

  #onHello({ m1, key, kemPrivateKey }: AwaitingHello, m2: Buffer): void {
    const { clock, cipher, credential, chunkSize, features: offered = FEATURES } = this.#options;
    const hello = openServerHello(key, m1, m2);
    if (hello === undefined) throw new LinkError("foreign", "what came back is not a tunnel server's hello");
    checkChoice(hello, offered);
    const kemSecret = kemDecapsulate(hello.kemCiphertext, kemPrivateKey);
    if (kemSecret === undefined) throw new ProtocolError("the server's KEM ciphertext is not valid");
    const dhSecret =
      "key" in credential ? new Uint8Array() : dh(credential.identity.privateKey, hello.ephemeralKey);
    if (dhSecret === undefined) throw new ProtocolError("the server's ephemeral key has a low order");

    const secrets = deriveSecrets(key, kemSecret, m1, m2, dhSecret);
    const greeting = greetingFor(this.#request, secrets, hello.ephemeralKey);
    wipe(key, kemPrivateKey);
    this.#state = { name: "greeting", secrets, features: hello.features, greetedAt: clock.now() };
    this.#link.secure(cipher, { send: secrets.clientToServer, receive: secrets.serverToClient }, chunkSize);
    this.#link.seal(encodeGreeting(greeting, chunkSize, hello.features));
    this.#link.flush();
  }
}

function sealHello(credential: Credential, hello: ClientHello): { m1: Buffer; key: Buffer } | undefined {
  if (!("key" in credential)) return sealIdentityHello(credential, hello);
  const { key } = credential;
  return { m1: sealClientHello(key, hello), key: Buffer.alloc(key.length, key) };
}

function greetingFor(
  request: ClientRequest,
  { root, transcript }: LinkSecrets,
  ephemeralKey: Buffer,
): Greeting {
  const { intent, attempt, limits } = request;
  const greeting = { kind: Intent[intent], attempt, received: 0, limits, proof: NO_PROOF };
  if (intent === "new") return greeting;
  if (intent === "enrol") {
    const { publicKey: memberKey, privateKey } = request.member;
    return { ...greeting, memberKey, proof: enrolProof(root, memberKey, dh(privateKey, ephemeralKey)) };
  }
  const secret = request.terms.resumeSecret;
  return intent === "resume"
    ? { ...greeting, proof: resumeProof(secret, "client", transcript), received: request.received() }
    : { ...greeting, proof: joinProof(secret, "client", transcript), lane: request.lane };
}

function checkCoverRate(chosen: number, asked: number): void {
  if (chosen > asked || (asked > 0 && chosen === 0)) {
    throw new ProtocolError("the server chose a cover rate that was not offered");
  }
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
