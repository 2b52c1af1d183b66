import { LinkError, ProtocolError } from "../errors.js";
import type { Link } from "../link/link.js";
import {
  checkProof,
  encodeGreeting,
  type Greeting,
  Intent,
  joinProof,
  type Limits,
  NO_PROOF,
  resumeProof,
  type SessionTerms,
  Verdict,
} from "./greeting.js";
import { type ClientHello, Feature, type LinkSecrets, resumeSecretOf } from "./hello.js";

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

/** The last step of the server's handshake. It hands the link on, or refuses it, or throws with no session changed. */
export function answerGreeting(sessions: Sessions, greeted: Greeted): void {
  const { link, hello, features, secrets, greeting, roundTrip } = greeted;
  const { sessionId: id, chunkSize } = hello;
  const send = (answer: Partial<Greeting>): void => {
    link.seal(encodeGreeting({ ...greeting, ...answer }, chunkSize, features));
    link.flush();
  };
  const refuse = (kind: number): void => {
    send({ kind, received: 0, limits: sessions.limits, proof: NO_PROOF });
    link.finish(new LinkError("rejected", "the greeting was refused"));
  };
  const checked = (proof: Buffer): CheckedLink => {
    const accept = (limits: Limits, received: number): void =>
      send({ kind: Verdict.accepted, received, limits, proof });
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
