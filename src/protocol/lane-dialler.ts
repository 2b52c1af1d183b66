import type { Timer } from "./clock.js";
import type { Dialler } from "./dialler.js";
import { LinkError } from "./errors.js";
import { ClientHandshake, type ClientHandshakeOptions } from "./handshake/client-handshake.js";
import type { Link } from "./link/link.js";
import type { LaneSet } from "./session/lane-set.js";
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
  readonly #dialler: Dialler;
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

  constructor(session: Session, handshake: () => ClientHandshakeOptions, dialler: Dialler) {
    this.#session = session;
    this.#lanes = session.laneSet;
    this.#handshake = handshake;
    this.#dialler = dialler;
    this.#lanes.onChange = () => this.#review();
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
    const cancel = this.#dialler.dialLane((result) => {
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
    const handshake = new ClientHandshake(link, this.#handshake(), {
      intent: "join",
      terms,
      lane,
      attempt,
      limits: context.limits,
      onAccepted: () => {
        if (!this.#lanes.claim(lane)) throw new LinkError("closed", "no room for the lane");
        this.#joining.delete(lane);
        this.#joinedAt = context.clock.now();
        this.#lanes.add(lane, link);
        this.#up = this.#lanes.size;
      },
      onFailure: (_cause, mayBeAccepted) => {
        if (mayBeAccepted) this.#lanes.disown(lane);
        this.#onFailure(lane);
      },
    });
    this.#joining.set(lane, handshake.cancel);
  }
}
