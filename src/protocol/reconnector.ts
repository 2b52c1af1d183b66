import { equalSecrets, randomBytes, wipe } from "../crypto/sodium.js";
import type { Backoff } from "./backoff.js";
import type { Dialler } from "./dialler.js";
import { LinkError, ProtocolError } from "./errors.js";
import { type ClientHandshakeOptions, clientHandshake } from "./handshake/client-handshake.js";
import { type Greeting, Intent, NO_PROOF, resumeProof, Verdict } from "./handshake/greeting.js";
import { type LinkSecrets, SESSION_ID_BYTES } from "./handshake/hello.js";
import { LaneDialler } from "./lane-dialler.js";
import type { Link } from "./link/link.js";
import type { SessionContext } from "./session/context.js";
import { Session } from "./session/session.js";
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
}

/** A client's hold on one session: dials until there is one, and again whenever it loses its link. */
export class Reconnector {
  readonly #options: ReconnectorOptions;
  #mux: Multiplexer | undefined;
  #laneDialler: LaneDialler | undefined;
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
      this.#cancel = dialler.dial((result) =>
        result instanceof Error ? this.#onFailure(result) : this.#shakeHands(result),
      );
    }).cancel;
  }

  #onFailure(cause: Error): void {
    if (this.#stopped) return;
    this.#options.backoff.fail();
    this.#scheduleDial();
    this.#options.onAttemptFailed(cause);
  }

  #shakeHands(link: Link): void {
    const { clock, dialler, handshakeTimeout } = this.#options;
    const startedAt = clock.now();
    const learn = (): void => {
      // A timer can fire a little early by this clock.
      const took = (clock.now() - startedAt + 5) / handshakeTimeout;
      this.#timeouts = Math.min(Math.floor(took) + 1, MAX_TIMEOUTS);
    };
    const session = this.#mux?.session;
    const sessionId = session?.terms.id ?? randomBytes(SESSION_ID_BYTES);
    this.#cancel = () => link.close(new LinkError("closed", "no longer wanted"));
    clientHandshake(link, this.#handshake, {
      sessionId,
      greet: ({ transcript }) => ({
        kind: session ? Intent.resume : Intent.new,
        attempt: ++this.#attempt,
        received: session?.received ?? 0,
        limits: this.#options.context.limits,
        proof: session ? resumeProof(session.terms.resumeSecret, "client", transcript) : NO_PROOF,
      }),
      onGreeting: (greeting, secrets, roundTrip, features) => {
        const mux = this.#mux
          ? this.#resumed(this.#mux, greeting, secrets)
          : this.#started(sessionId, greeting, secrets, features);
        if (mux === undefined) return;
        this.#cancel = undefined;
        this.#attachedAt = clock.now();
        learn();
        dialler.onAccepted();
        this.#laneDialler?.start(this.#attempt);
        mux.session.attach(link, greeting.received, roundTrip);
      },
      onFailure: (cause) => {
        learn();
        this.#onFailure(cause);
      },
    });
  }

  #started(id: Buffer, greeting: Greeting, secrets: LinkSecrets, features: number): Multiplexer {
    const { clock, context, chunkSize, backoff, dialler, onSession } = this.#options;
    if (greeting.kind === Verdict.tooManySessions) {
      throw new LinkError(
        "rejected",
        "the server has too many sessions for this key (raise its --max-sessions)",
      );
    }
    checkAccepted(greeting);
    const asked = context.limits.coverRate;
    const { coverRate } = greeting.limits;
    if (coverRate > asked || (asked > 0 && coverRate === 0)) {
      throw new ProtocolError("the server chose a cover rate that was not offered");
    }

    const terms = {
      side: "client",
      id,
      resumeSecret: secrets.resume,
      chunkSize,
      features,
      peerLimits: greeting.limits,
    } as const;
    const session = new Session(context, terms);
    const mux = new Multiplexer(session);
    this.#mux = mux;
    const { laneSet } = session;
    this.#laneDialler =
      laneSet &&
      new LaneDialler(
        session,
        laneSet,
        () => this.#handshake,
        (done) => dialler.dialLane(done),
      );
    session.owner = {
      onDetach: () => {
        this.#laneDialler?.stop();
        backoff.onLinkEnded(clock.now() - this.#attachedAt);
        this.#scheduleDial();
      },
      onEnd: () => {
        if (this.#cancel === undefined) backoff.onLinkEnded(clock.now() - this.#attachedAt);
        this.stop();
      },
    };
    onSession(mux);
    return mux;
  }

  #resumed(mux: Multiplexer, greeting: Greeting, secrets: LinkSecrets): Multiplexer | undefined {
    const { session } = mux;
    wipe(secrets.resume);
    if (greeting.kind === Verdict.unknownSession) {
      this.#options.backoff.reset();
      session.end("unknown_to_peer");
      return undefined;
    }
    checkAccepted(greeting);
    if (
      !equalSecrets(greeting.proof, resumeProof(session.terms.resumeSecret, "server", secrets.transcript))
    ) {
      throw new ProtocolError("the server's resume proof is wrong");
    }
    return mux;
  }
}

function checkAccepted({ kind }: Greeting): void {
  if (kind !== Verdict.accepted) throw new LinkError("rejected", `the server refused with verdict ${kind}`);
}
