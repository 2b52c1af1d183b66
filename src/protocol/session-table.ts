import { equalSecrets, wipe } from "../crypto/sodium.js";
import { LinkError, ProtocolError } from "./errors.js";
import {
  encodeGreeting,
  Intent,
  joinProof,
  type Limits,
  NO_PROOF,
  resumeProof,
  Verdict,
} from "./handshake/greeting.js";
import { Feature } from "./handshake/hello.js";
import type { Visitor } from "./handshake/server-handshake.js";
import type { SessionContext } from "./session/context.js";
import { Session } from "./session/session.js";
import { Multiplexer } from "./streams/multiplexer.js";

export interface SessionTableOptions {
  /** Read for each new session. Its `coverRate` is the most that a client may have. */
  context(): SessionContext;
  maxSessions(): number;
  /** A new session, before its first link is attached. */
  onSession(mux: Multiplexer): void;
  onFull(): void;
}

interface Entry {
  mux: Multiplexer;
  attempt: number;
}

/** A server's sessions under one key: it starts them, and decides who may resume them. */
export class SessionTable {
  readonly #options: SessionTableOptions;
  readonly #entries = new Map<string, Entry>();

  constructor(options: SessionTableOptions) {
    this.#options = options;
  }

  get sessions(): Multiplexer[] {
    return [...this.#entries.values()].map((entry) => entry.mux);
  }

  /** Takes over the visitor's link, or throws without having changed any session. */
  admit(visitor: Visitor<unknown>): void {
    const id = visitor.hello.sessionId.toString("hex");
    const entry = this.#entries.get(id);
    if (visitor.greeting.kind === Intent.new) {
      if (entry !== undefined) throw new ProtocolError("a new session has the id of an existing one");
      this.#start(id, visitor);
      return;
    }
    wipe(visitor.secrets.resume);
    const joins = visitor.greeting.kind === Intent.join && (visitor.features & Feature.lanes) !== 0;
    if (!joins && visitor.greeting.kind !== Intent.resume) {
      throw new ProtocolError("a greeting of an unknown kind");
    }
    if (entry === undefined) this.#turnAway(visitor, Verdict.unknownSession);
    else if (joins) this.#join(entry, visitor);
    else this.#resume(entry, visitor);
  }

  #start(id: string, visitor: Visitor<unknown>): void {
    const { link, hello, greeting, secrets, roundTrip } = visitor;
    if (!this.#makeRoom()) {
      this.#options.onFull();
      this.#turnAway(visitor, Verdict.tooManySessions);
      return;
    }

    const context = this.#options.context();
    const limits = {
      ...context.limits,
      coverRate: Math.min(greeting.limits.coverRate, context.limits.coverRate),
    };
    const session = new Session(
      { ...context, limits },
      {
        side: "server",
        id: hello.sessionId,
        resumeSecret: secrets.resume,
        chunkSize: hello.chunkSize,
        features: visitor.features,
        peerLimits: greeting.limits,
      },
    );
    const mux = new Multiplexer(session);
    this.#entries.set(id, { mux, attempt: greeting.attempt });
    session.owner = { onEnd: () => this.#entries.delete(id) };
    this.#options.onSession(mux);
    greet(visitor, Verdict.accepted, 0, limits, NO_PROOF);
    session.attach(link, 0, roundTrip);
  }

  /** One synchronous step, with the count read only after the old link is gone: else bytes could arrive twice. */
  #resume(entry: Entry, visitor: Visitor<unknown>): void {
    const { link, hello, greeting, secrets, roundTrip } = visitor;
    const { session } = entry.mux;
    const { resumeSecret, chunkSize } = session.terms;
    if (!equalSecrets(greeting.proof, resumeProof(resumeSecret, "client", secrets.transcript))) {
      throw new ProtocolError("a resume with a bad proof");
    }
    if (greeting.attempt <= entry.attempt) throw new ProtocolError("a resume that has been overtaken");
    if (hello.chunkSize !== chunkSize) throw new ProtocolError("a resume with another chunk size");

    entry.attempt = greeting.attempt;
    session.dropLink(new LinkError("closed", "replaced by a newer link"));
    if (session.state === "ended") {
      this.#turnAway(visitor, Verdict.unknownSession);
      return;
    }
    const proof = resumeProof(resumeSecret, "server", secrets.transcript);
    greet(visitor, Verdict.accepted, session.received, session.context.limits, proof);
    session.attach(link, greeting.received, roundTrip);
  }

  /** A lane belongs to one main link, so a join for an older attempt cannot race with a resume. */
  #join({ mux: { session }, attempt }: Entry, visitor: Visitor<unknown>): void {
    const { link, hello, greeting, secrets } = visitor;
    const { resumeSecret, chunkSize } = session.terms;
    const { lane = 0 } = greeting;
    if (!equalSecrets(greeting.proof, joinProof(resumeSecret, "client", secrets.transcript))) {
      throw new ProtocolError("a join with a bad proof");
    }
    if (hello.chunkSize !== chunkSize) throw new ProtocolError("a join with another chunk size");
    if (greeting.attempt !== attempt || !session.laneSet?.claim(lane)) {
      this.#turnAway(visitor, Verdict.joinRefused);
      return;
    }
    const proof = joinProof(resumeSecret, "server", secrets.transcript);
    greet(visitor, Verdict.accepted, 0, session.context.limits, proof);
    session.laneSet.add(lane, link);
  }

  /** A detached session with no streams has nothing to lose, so it gives way to a new one. */
  #makeRoom(): boolean {
    const limit = this.#options.maxSessions();
    if (this.#entries.size < limit) return true;
    this.sessions.find((mux) => mux.session.state === "detached" && mux.size === 0)?.session.end("expired");
    return this.#entries.size < limit;
  }

  #turnAway(visitor: Visitor<unknown>, verdict: number): void {
    greet(visitor, verdict, 0, this.#options.context().limits, NO_PROOF);
    visitor.link.finish(new LinkError("rejected", "turned away"));
  }
}

function greet(
  visitor: Visitor<unknown>,
  kind: number,
  received: number,
  limits: Limits,
  proof: Buffer,
): void {
  const { link, hello, features, greeting } = visitor;
  link.seal(encodeGreeting({ ...greeting, kind, received, limits, proof }, hello.chunkSize, features));
  link.flush();
}
