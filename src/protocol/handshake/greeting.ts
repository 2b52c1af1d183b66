import { equalSecrets, KEY_BYTES, kdf } from "../../crypto/sodium.js";
import { MAX_COVER_RATE, MAX_LANES } from "../bounds.js";
import { ProtocolError } from "../errors.js";
import { COUNT_BYTES, FieldReader, padded, uint } from "../fields.js";
import { Feature } from "./hello.js";
import { mix } from "./identity-hello.js";

export const Intent = { new: 0, resume: 1, join: 2, enrol: 3 } as const;
export const Verdict = {
  accepted: 0,
  unknownSession: 1,
  tooManySessions: 2,
  joinRefused: 3,
  invitationSpent: 4,
} as const;
export const NO_PROOF: Buffer = Buffer.alloc(KEY_BYTES);

/** What one side asks of the other. Those of a session's first link hold for the whole session. */
export interface Limits {
  /** The bytes that the peer may send on a new stream before it is given more credit. */
  initialCredit: number;
  /** The streams that the peer may have open. */
  maxStreams: number;
  /** Milliseconds that a detached session lasts. The lower of the two sides' values holds. */
  resumeTimeout: number;
  /** Chunks a second, or 0 for no cover traffic. The client asks and the server's value holds. */
  coverRate: number;
  /** The most lanes that the session may have. The lower of the two sides' values holds. */
  lanes: number;
}

/** An enrolment has no session to limit. */
export const NO_LIMITS: Limits = {
  initialCredit: 0,
  maxStreams: 0,
  resumeTimeout: 0,
  coverRate: 0,
  lanes: 0,
};

/** What a session's first link settled. */
export interface SessionTerms {
  side: "client" | "server";
  id: Buffer;
  resumeSecret: Buffer;
  chunkSize: number;
  /** The feature bits that both hellos had. */
  features: number;
  peerLimits: Limits;
}

/** The first chunk in each direction. */
export interface Greeting {
  /** An `Intent` from the client, a `Verdict` from the server. */
  kind: number;
  attempt: number;
  received: number;
  limits: Limits;
  proof: Buffer;
  /** The number of the lane, in a join. */
  lane?: number;
  /** The public key to be listed, in a client's enrolment. In any other greeting, these bytes are padding. */
  memberKey?: Buffer | undefined;
}

export function encodeGreeting(greeting: Greeting, chunkSize: number, features: number): Buffer {
  const { kind, attempt, received, limits, proof, lane = 0, memberKey } = greeting;
  return padded(
    chunkSize,
    uint(1, kind),
    uint(COUNT_BYTES, attempt),
    uint(COUNT_BYTES, received),
    uint(4, limits.initialCredit),
    uint(4, limits.maxStreams),
    uint(4, limits.resumeTimeout),
    uint(4, limits.coverRate),
    proof,
    ...(features & Feature.lanes ? [uint(1, limits.lanes), uint(4, lane)] : []),
    ...(memberKey ? [memberKey] : []),
  );
}

export function decodeGreeting(plain: Buffer, features: number): Greeting {
  const fields = new FieldReader(plain);
  const greeting: Greeting = {
    kind: fields.uint(1),
    attempt: fields.uint(COUNT_BYTES),
    received: fields.uint(COUNT_BYTES),
    limits: {
      initialCredit: fields.uint(4),
      maxStreams: fields.uint(4),
      resumeTimeout: fields.uint(4),
      coverRate: fields.uint(4),
      lanes: 0,
    },
    proof: Buffer.from(fields.bytes(KEY_BYTES)),
  };
  if (features & Feature.lanes) {
    greeting.limits.lanes = Math.min(fields.uint(1), MAX_LANES);
    greeting.lane = fields.uint(4);
  }
  if (greeting.kind === Intent.enrol) greeting.memberKey = Buffer.from(fields.bytes(KEY_BYTES));
  if (greeting.limits.coverRate > MAX_COVER_RATE) throw new ProtocolError("the cover rate is out of range");
  return greeting;
}

/** Shows that the sender was on the session's first link, and binds that to this link. */
export function resumeProof(secret: Buffer, sender: "client" | "server", transcript: Buffer): Buffer {
  return kdf(secret, `${sender} resume`, transcript);
}

/** The same for a lane. The label differs, so that neither proof can stand in for the other. */
export function joinProof(secret: Buffer, sender: "client" | "server", transcript: Buffer): Buffer {
  return kdf(secret, `${sender} join`, transcript);
}

/** Shows that the sender has the private half of `memberKey`, and binds that to this link. `secret` is `DH(c, F)`. */
export function enrolProof(root: Buffer, memberKey: Buffer, secret: Buffer | undefined): Buffer {
  const proof = mix(root, "enrol", memberKey, secret);
  if (proof === undefined) throw new ProtocolError("an enrolment with a key of low order");
  return proof;
}

export function checkProof({ proof }: Greeting, expected: Buffer, what: string): void {
  if (!equalSecrets(proof, expected)) throw new ProtocolError(`${what} with a bad proof`);
}
