import { wipe } from "../crypto/sodium.js";
import { LinkError } from "./errors.js";
import { type Limits, type SessionTerms, Verdict } from "./handshake/greeting.js";
import type { CheckedLink, Sessions } from "./handshake/server-greeting.js";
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
  terms: SessionTerms;
  /** That of the latest main link. */
  attempt: number;
}

/** A server's sessions under one key: it starts them, and gives them the links that the handshake has checked. */
export class SessionTable implements Sessions<Entry> {
  readonly #options: SessionTableOptions;
  readonly #entries = new Map<string, Entry>();

  constructor(options: SessionTableOptions) {
    this.#options = options;
  }

  get sessions(): Multiplexer[] {
    return [...this.#entries.values()].map((entry) => entry.mux);
  }

  get ids(): Buffer[] {
    return [...this.#entries.values()].map((entry) => entry.terms.id);
  }

  get limits(): Limits {
    return this.#options.context().limits;
  }

  find(id: Buffer): Entry | undefined {
    return this.#entries.get(id.toString("hex"));
  }

  start(terms: SessionTerms, { link, greeting, roundTrip, accept, refuse }: CheckedLink): void {
    if (!this.#makeRoom()) {
      wipe(terms.resumeSecret);
      this.#options.onFull();
      refuse(Verdict.tooManySessions);
      return;
    }
    const context = this.#options.context();
    const coverRate = Math.min(greeting.limits.coverRate, context.limits.coverRate);
    const limits = { ...context.limits, coverRate };
    const session = new Session({ ...context, limits }, terms);
    const mux = new Multiplexer(session);
    const id = terms.id.toString("hex");
    this.#entries.set(id, { mux, terms, attempt: greeting.attempt });
    session.owner = { onEnd: () => this.#entries.delete(id) };
    this.#options.onSession(mux);
    accept(limits, 0);
    session.attach(link, 0, roundTrip);
  }

  /** One synchronous step, with the count read only after the old link is gone: else bytes could arrive twice. */
  resume(entry: Entry, { link, greeting, roundTrip, accept, refuse }: CheckedLink): void {
    const { session } = entry.mux;
    entry.attempt = greeting.attempt;
    session.dropLink(new LinkError("closed", "replaced by a newer link"));
    if (session.state === "ended") {
      refuse(Verdict.unknownSession);
      return;
    }
    accept(session.context.limits, session.received);
    session.attach(link, greeting.received, roundTrip);
  }

  /** A lane belongs to one main link, so a join for an older attempt cannot race with a resume. */
  join({ mux: { session }, attempt }: Entry, { link, greeting, accept, refuse }: CheckedLink): void {
    const { lane = 0 } = greeting;
    if (greeting.attempt !== attempt || !session.laneSet.claim(lane)) {
      refuse(Verdict.joinRefused);
      return;
    }
    accept(session.context.limits, 0);
    session.laneSet.add(lane, link);
  }

  /** A detached session with no streams has nothing to lose, so it gives way to a new one. */
  #makeRoom(): boolean {
    const limit = this.#options.maxSessions();
    if (this.#entries.size < limit) return true;
    this.sessions.find((mux) => mux.session.state === "detached" && mux.size === 0)?.session.end("expired");
    return this.#entries.size < limit;
  }
}
