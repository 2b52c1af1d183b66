import type { Backoff } from "./backoff.js";
import type { Dialler } from "./dialler.js";
import {
  ClientHandshake,
  type ClientHandshakeOptions,
  type ClientRequest,
  Refusal,
} from "./handshake/client-handshake.js";
import { type SessionTerms, Verdict } from "./handshake/greeting.js";
import { LaneDialler } from "./lane-dialler.js";
import type { Link } from "./link/link.js";
import type { SessionContext } from "./session/context.js";
import { Session } from "./session/session.js";
import { type ResumeSteps, SpareDialler, type SpareOutcome } from "./spare-dialler.js";
import { Multiplexer } from "./streams/multiplexer.js";

/**
 * A handshake that times out gives the next one longer, up to this many timeouts. Where large packets vanish,
 * TCP takes several seconds to find that out, once in each direction.
 */
const MAX_TIMEOUTS = 3;

export interface ReconnectorOptions extends ClientHandshakeOptions {
  context: SessionContext;
  backoff: Backoff;
  dialler: Dialler;
  /** The session exists, and its first link is about to be attached. */
  onSession(mux: Multiplexer): void;
  onAttemptFailed(cause: Error): void;
  onSpare?(outcome: SpareOutcome): void;
}

/** Keeps a link under one session of a client: dials until the session exists, and again whenever it loses its link. */
export class Reconnector {
  readonly #options: ReconnectorOptions;
  #mux: Multiplexer | undefined;
  #laneDialler: LaneDialler | undefined;
  #spareDialler: SpareDialler | undefined;
  #timeouts = 1;
  #attempt = 0;
  #attachedAt = 0;
  #stopped = false;
  /** Cancels the wait, dial or handshake that is under way. There is never more than one. */
  #cancel: (() => void) | undefined;

  constructor(options: ReconnectorOptions) {
    this.#options = options;
    this.#scheduleDial();
  }

  get mux(): Multiplexer | undefined {
    return this.#mux;
  }

  /** Dials no more. */
  stop(): void {
    this.#stopped = true;
    this.#laneDialler?.stop();
    this.#spareDialler?.stop();
    this.#cancel?.();
    this.#cancel = undefined;
  }

  get #handshake(): ClientHandshakeOptions {
    return { ...this.#options, handshakeTimeout: this.#options.handshakeTimeout * this.#timeouts };
  }

  #scheduleDial(): void {
    if (this.#stopped) return;
    const { clock, backoff, dialler } = this.#options;
    this.#cancel = clock.after(backoff.delay, () => {
      const onFailure = (cause: Error): void => this.#onFailure(cause);
      this.#cancel = dialler.dial((result) => {
        if (result instanceof Error) onFailure(result);
        else this.#cancel = this.#shakeHands(result, { onAccepted: () => dialler.onAccepted(), onFailure });
      });
    }).cancel;
  }

  #onFailure(cause: Error): void {
    if (this.#mux && cause instanceof Refusal && cause.verdict === Verdict.unknownSession) {
      this.#options.backoff.reset();
      this.#mux.session.end("unknown_to_peer");
    }
    if (this.#stopped) return;
    this.#options.backoff.fail();
    this.#scheduleDial();
    this.#options.onAttemptFailed(cause);
  }

  /** Gives what cancels the handshake. */
  #shakeHands(link: Link, steps: ResumeSteps): () => void {
    const { clock, context, handshakeTimeout } = this.#options;
    const startedAt = clock.now();
    const attempt = ++this.#attempt;
    const adjustTimeout = (): void => {
      // A timer can fire a little early by this clock.
      const took = (clock.now() - startedAt + 5) / handshakeTimeout;
      this.#timeouts = Math.min(Math.floor(took) + 1, MAX_TIMEOUTS);
    };
    const attach = (session: Session, received: number, roundTrip: number): void => {
      steps.onAccepted();
      // Dropping the old link for a spare can end the session, which closes this one.
      if (link.closed) return;
      this.#cancel = undefined;
      this.#attachedAt = clock.now();
      adjustTimeout();
      this.#laneDialler?.start(attempt);
      session.attach(link, received, roundTrip);
    };
    const onFailure = (cause: Error): void => {
      adjustTimeout();
      steps.onFailure(cause);
    };
    const session = this.#mux?.session;
    const common = { attempt, limits: context.limits, onFailure };
    const request: ClientRequest = session
      ? {
          ...common,
          intent: "resume",
          terms: session.terms,
          received(): number {
            steps.onGreet?.();
            return session.received;
          },
          onAccepted: (...answer) => attach(session, ...answer),
        }
      : { ...common, intent: "new", onAccepted: (terms, ...answer) => attach(this.#start(terms), ...answer) };
    return new ClientHandshake(link, this.#handshake, request).cancel;
  }

  #start(terms: SessionTerms): Session {
    const { clock, context, backoff, dialler, onSession } = this.#options;
    const session = new Session(context, terms);
    const mux = new Multiplexer(session);
    this.#mux = mux;
    this.#laneDialler = new LaneDialler(session, () => this.#handshake, dialler);
    this.#spareDialler = new SpareDialler(session, {
      dialler,
      resume: (link, steps) => this.#shakeHands(link, steps),
      redial: () => this.#scheduleDial(),
      onOutcome: (outcome) => this.#options.onSpare?.(outcome),
    });
    session.owner = {
      onDetach: () => {
        this.#laneDialler?.stop();
        backoff.onLinkEnded(clock.now() - this.#attachedAt);
        this.#spareDialler?.onDetach();
      },
      onOverdue: (overdue) => this.#spareDialler?.onOverdue(overdue),
      onEnd: () => {
        if (this.#cancel === undefined) backoff.onLinkEnded(clock.now() - this.#attachedAt);
        this.stop();
      },
    };
    onSession(mux);
    return session;
  }
}
