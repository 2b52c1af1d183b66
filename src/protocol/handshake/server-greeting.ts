import { dh } from "../../crypto/identity.js";
import { LinkError, ProtocolError } from "../errors.js";
import type { Link } from "../link/link.js";
import {
  checkProof,
  encodeGreeting,
  enrolProof,
  type Greeting,
  Intent,
  joinProof,
  type Limits,
  NO_LIMITS,
  NO_PROOF,
  resumeProof,
  type SessionTerms,
  Verdict,
} from "./greeting.js";
import { type ClientHello, Feature, type LinkSecrets, resumeSecretOf } from "./hello.js";
import type { Invitation } from "./keyring.js";

/** A link whose client has shown, with a chunk under fresh keys, that it holds a key now. */
export interface Greeted {
  link: Link;
  hello: ClientHello;
  /** The feature bits that both hellos have. */
  features: number;
  secrets: LinkSecrets;
  greeting: Greeting;
  roundTrip: number;
}

/** A link whose greeting has passed its checks. Whoever takes it calls `accept` or `refuse`. */
export interface CheckedLink extends Pick<Greeted, "link" | "greeting" | "roundTrip"> {
  accept(limits: Limits, received: number): void;
  refuse(verdict: number): void;
}

/** What the handshake needs of the sessions under one key. */
export interface Sessions<
  Entry extends { terms: SessionTerms; attempt: number } = { terms: SessionTerms; attempt: number },
> {
  readonly limits: Limits;
  find(id: Buffer): Entry | undefined;
  start(terms: SessionTerms, checked: CheckedLink): void;
  resume(entry: Entry, checked: CheckedLink): void;
  join(entry: Entry, checked: CheckedLink): void;
}

/** Answers a member or a shared key: hands the link on, or refuses it, or throws with no session changed. */
export function answerGreeting(sessions: Sessions, greeted: Greeted): void {
  const { link, hello, features, secrets, greeting, roundTrip } = greeted;
  const { sessionId: id, chunkSize } = hello;
  const refuse = (verdict: number): void => answerAndClose(greeted, verdict, sessions.limits);
  const checked = (proof: Buffer): CheckedLink => {
    const accept = (limits: Limits, received: number): void =>
      send(greeted, { kind: Verdict.accepted, received, limits, proof });
    return { link, greeting, roundTrip, accept, refuse };
  };

  const entry = sessions.find(id);
  if (greeting.kind === Intent.new) {
    if (entry !== undefined) throw new ProtocolError("a new session has the id of an existing one");
    const settled = { id, resumeSecret: resumeSecretOf(secrets), chunkSize, features };
    sessions.start({ side: "server", ...settled, peerLimits: greeting.limits }, checked(NO_PROOF));
    return;
  }
  const joins = greeting.kind === Intent.join && (features & Feature.lanes) !== 0;
  if (!joins && greeting.kind !== Intent.resume) throw new ProtocolError("a greeting of an unknown kind");
  if (entry === undefined) {
    refuse(Verdict.unknownSession);
    return;
  }

  const [what, prove] = joins ? ["a join", joinProof] : ["a resume", resumeProof];
  checkProof(greeting, prove(entry.terms.resumeSecret, "client", secrets.transcript), what);
  if (chunkSize !== entry.terms.chunkSize) throw new ProtocolError(`${what} with another chunk size`);
  if (!joins && greeting.attempt <= entry.attempt)
    throw new ProtocolError("a resume that has been overtaken");
  const proven = checked(prove(entry.terms.resumeSecret, "server", secrets.transcript));
  if (joins) sessions.join(entry, proven);
  else sessions.resume(entry, proven);
}

/**
 * Checks the greeting of an invitation, which can only enrol, and throws at once if that fails. `ephemeral` is `f`.
 * The promise rejects if the key was not listed and the client is owed no answer.
 */
export function answerEnrolment(invitation: Invitation, greeted: Greeted, ephemeral: Buffer): Promise<void> {
  const { link, secrets, greeting } = greeted;
  const { memberKey } = greeting;
  if (memberKey === undefined) throw new ProtocolError("an invitation asks for a session");
  checkProof(greeting, enrolProof(secrets.root, memberKey, dh(ephemeral, memberKey)), "an enrolment");
  return invitation.enrol(memberKey, link.origin).then((outcome) => {
    if (outcome === "refused") throw new ProtocolError("an enrolment of a key that is listed already");
    answerAndClose(greeted, outcome === "enrolled" ? Verdict.accepted : Verdict.invitationSpent, NO_LIMITS);
  });
}

function answerAndClose(greeted: Greeted, kind: number, limits: Limits): void {
  send(greeted, { kind, received: 0, limits, proof: NO_PROOF });
  greeted.link.finish(new LinkError("closed", "the greeting has been answered"));
}

/** The attempt and the lane number are the client's own. */
function send(
  { link, hello, features, greeting: { attempt, lane } }: Greeted,
  answer: Omit<Greeting, "attempt">,
): void {
  link.seal(encodeGreeting({ ...answer, attempt, lane }, hello.chunkSize, features));
  link.flush();
}
