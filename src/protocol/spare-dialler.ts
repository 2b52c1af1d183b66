import type { Dialler } from "./dialler.js";
import { LinkError } from "./errors.js";
import { Refusal } from "./handshake/client-handshake.js";
import { Verdict } from "./handshake/greeting.js";
import type { Link } from "./link/link.js";
import type { Session } from "./session/session.js";

/** The pause after a spare that replaced nothing, in milliseconds. It doubles with each such spare. */
const FIRST_PAUSE = 2000;
const MAX_PAUSE = 60_000;

/** "unused" is a false alarm: the old link spoke first. "misrouted" reached a server that lacks the session. */
export type SpareOutcome = "replaced" | "unused" | "misrouted" | "failed";

/** The steps of a resume, for whoever dialled its link. */
export interface ResumeSteps {
  /** The hellos are through, and the count for the greeting is about to be read. */
  onGreet?(): void;
  /** The session is about to be attached to the new link. */
  onAccepted(): void;
  onFailure(cause: Error): void;
}

export interface SpareDiallerOptions {
  dialler: Dialler;
  /** Runs a resume's handshake on the link, and gives what cancels it. */
  resume(link: Link, steps: ResumeSteps): () => void;
  /** The session has no link, and no spare is under way. */
  redial(): void;
  onOutcome(outcome: SpareOutcome): void;
}

type State =
  | { name: "idle" }
  | { name: "pausing" | "dialling"; cancel(): void }
  /** The server may have moved the session, so the old link is no longer read. */
  | { name: "greeted"; cancel(): void };

/** Dials a spare beside a main link whose answer is late, and resumes on it unless the old link speaks first. */
export class SpareDialler {
  readonly #session: Session;
  readonly #options: SpareDiallerOptions;
  #state: State = { name: "idle" };
  #pause = FIRST_PAUSE;
  #notBefore = Number.NEGATIVE_INFINITY;

  constructor(session: Session, options: SpareDiallerOptions) {
    this.#session = session;
    this.#options = options;
  }

  onOverdue(overdue: boolean): void {
    const { name } = this.#state;
    if (overdue && name === "idle") this.#schedule();
    if (overdue || name === "greeted") return;
    this.stop();
    if (name === "dialling") this.#backOff("unused");
  }

  /** A spare that has greeted carries on. Any other may be stuck where the old link was, so a fresh dial is better. */
  onDetach(): void {
    const { name } = this.#state;
    this.#pause = FIRST_PAUSE;
    this.#notBefore = Number.NEGATIVE_INFINITY;
    if (name === "greeted") return;
    this.stop();
    if (name === "dialling") this.#options.onOutcome("failed");
    this.#options.redial();
  }

  stop(): void {
    const state = this.#state;
    this.#state = { name: "idle" };
    if (state.name !== "idle") state.cancel();
  }

  #schedule(): void {
    const { context, state, coverRate, resumeTimeout, peerResumes } = this.#session;
    // Under cover traffic, a new connection would show that the session is waiting for something.
    if (state !== "attached" || coverRate > 0 || resumeTimeout === 0 || !peerResumes) return;
    const wait = this.#notBefore - context.clock.now();
    if (wait < -MAX_PAUSE) this.#pause = FIRST_PAUSE;
    this.#state = {
      name: "pausing",
      cancel: context.clock.after(Math.max(wait, 0), () => this.#dial()).cancel,
    };
  }

  #dial(): void {
    const cancel = this.#options.dialler.dialLane((result) =>
      result instanceof Error ? this.#onFailure(result) : this.#shakeHands(result),
    );
    this.#state = { name: "dialling", cancel };
  }

  #shakeHands(link: Link): void {
    const cancel = this.#options.resume(link, {
      onGreet: () => {
        this.#session.link?.pause();
        this.#state = { name: "greeted", cancel };
      },
      onAccepted: () => {
        this.#options.onOutcome("replaced");
        this.#session.dropLink(
          new LinkError("silent", "an answer was late, and a spare link has taken over"),
        );
        this.#state = { name: "idle" };
      },
      onFailure: (cause) => this.#onFailure(cause),
    });
    this.#state = { name: "dialling", cancel };
  }

  #onFailure(cause: Error): void {
    const { name } = this.#state;
    if (name === "idle") return;
    const old = this.#session.link;
    const misrouted = cause instanceof Refusal && cause.verdict === Verdict.unknownSession;
    this.#state = { name: "idle" };
    this.#backOff(misrouted ? "misrouted" : "failed");
    if (old === undefined) this.#options.redial();
    // The server may have taken the greeting's count, and would then send again whatever the old link still brings.
    else if (name === "greeted" && !misrouted)
      old.close(new LinkError("silent", "an answer was late, and a spare link failed"));
    else {
      this.#schedule();
      if (misrouted) old.resume();
    }
  }

  #backOff(outcome: SpareOutcome): void {
    this.#notBefore = this.#session.context.clock.now() + this.#pause;
    this.#pause = Math.min(2 * this.#pause, MAX_PAUSE);
    this.#options.onOutcome(outcome);
  }
}
