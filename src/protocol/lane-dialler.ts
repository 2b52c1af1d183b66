import { equalSecrets, wipe } from "../crypto/sodium.js";
import type { Timer } from "./clock.js";
import type { Dial } from "./dialler.js";
import { LinkError, ProtocolError } from "./errors.js";
import { type ClientHandshakeOptions, clientHandshake } from "./handshake/client-handshake.js";
import { Intent, joinProof, Verdict } from "./handshake/greeting.js";
import type { LaneSet } from "./lanes/lane-set.js";
import type { Link } from "./link/link.js";
import type { Session } from "./session/session.js";

/** The pause after a join has failed, in milliseconds. It doubles with each failure. */
const FIRST_PAUSE = 250;
const MAX_PAUSE = 30_000;
/** Losing a lane this soon after a join, in milliseconds, counts as a failure. */
const MIN_LIFETIME = 5000;

/** A client's dialling of lanes for one session. However a join fails, only that lane is lost. */
export class LaneDialler {
  readonly #session: Session;
  readonly #lanes: LaneSet;
  readonly #handshake: () => ClientHandshakeOptions;
  readonly #dial: Dial;
  /** By lane number, what cancels each join that is under way. */
  readonly #joining = new Map<number, () => void>();
  /** The attempt of the main link, while there is one. */
  #attempt: number | undefined;
  #lastNumber = 0;
  /** How many lanes were up at the last look, and when the latest of them joined. */
  #up = 0;
  #joinedAt = 0;
  #pause = FIRST_PAUSE;
  #pausing: Timer | undefined;

  constructor(session: Session, lanes: LaneSet, handshake: () => ClientHandshakeOptions, dial: Dial) {
    this.#session = session;
    this.#lanes = lanes;
    this.#handshake = handshake;
    this.#dial = dial;
    lanes.onChange = () => this.#review();
  }

  start(attempt: number): void {
    this.#attempt = attempt;
    this.#pause = FIRST_PAUSE;
  }

  stop(): void {
    this.#attempt = undefined;
    this.#pausing?.cancel();
    this.#pausing = undefined;
    for (const cancel of this.#joining.values()) cancel();
    this.#joining.clear();
  }

  #review(): void {
    const lanes = this.#lanes;
    const lost = lanes.size < this.#up && lanes.wanted > 0;
    this.#up = lanes.size;
    if (this.#attempt === undefined || !lanes.hasRoom) return;
    if (lost && this.#session.context.clock.now() - this.#joinedAt < MIN_LIFETIME) this.#backOff();
    else if (lost) this.#pause = FIRST_PAUSE;
    while (this.#pausing === undefined && lanes.size + this.#joining.size < lanes.wanted) {
      this.#join(this.#attempt, ++this.#lastNumber);
    }
  }

  #backOff(): void {
    if (this.#attempt === undefined || this.#pausing !== undefined) return;
    this.#pausing = this.#session.context.clock.after(this.#pause, () => {
      this.#pausing = undefined;
      this.#review();
    });
    this.#pause = Math.min(2 * this.#pause, MAX_PAUSE);
  }

  #join(attempt: number, number: number): void {
    const cancel = this.#dial((result) => {
      if (result instanceof Error) this.#onFailure(number);
      else this.#shakeHands(result, attempt, number);
    });
    this.#joining.set(number, cancel);
  }

  #onFailure(number: number): void {
    this.#joining.delete(number);
    this.#backOff();
  }

  #shakeHands(link: Link, attempt: number, lane: number): void {
    const { terms, context } = this.#session;
    let mayBeAccepted = false;
    this.#joining.set(lane, () => link.close(new LinkError("closed", "no longer wanted")));
    clientHandshake(link, this.#handshake(), {
      sessionId: terms.id,
      greet: ({ transcript, resume }) => {
        wipe(resume);
        mayBeAccepted = true;
        const proof = joinProof(terms.resumeSecret, "client", transcript);
        return { kind: Intent.join, attempt, received: 0, limits: context.limits, proof, lane };
      },
      onGreeting: ({ kind, proof }, { transcript }) => {
        mayBeAccepted = kind === Verdict.accepted;
        if (!mayBeAccepted) throw new LinkError("rejected", "the join was refused");
        if (!equalSecrets(proof, joinProof(terms.resumeSecret, "server", transcript))) {
          throw new ProtocolError("the server's join proof is wrong");
        }
        if (!this.#lanes.claim(lane)) throw new LinkError("closed", "no room for the lane");
        this.#joining.delete(lane);
        this.#joinedAt = context.clock.now();
        this.#lanes.add(lane, link);
        this.#up = this.#lanes.size;
      },
      onFailure: () => {
        if (mayBeAccepted) this.#lanes.disown(lane);
        this.#onFailure(lane);
      },
    });
  }
}
