/**
 * A role's part in an upgrade. Every value crosses to another process as JSON, and perhaps to another release, so
 * its shape only ever grows.
 */
export interface Handover<Offer = object, State = object, Rules = object> {
  // In the generation that serves.
  /** What the next one needs in order to start. */
  offer(): Offer;
  /** How long `whenReady` may take there, in milliseconds. */
  readonly patience: number;
  /** The ports have just been released. Gives what the next one needs in order to serve, and begins to wind down. */
  leave(): State;
  /** The keys and rules in force, for the earlier generations. */
  rules(): Rules;

  // In the next generation.
  /** Ahead of its start. */
  standBy(offer: Offer): void;
  /** Rejects if it would serve worse than the one that it is to replace. */
  whenReady(): Promise<void>;
  takeOver(state: State): Promise<void>;

  // In an earlier generation.
  applyRules(rules: Rules): Promise<void>;
  /** Whether callers that came before the ports were released may still need it. */
  readonly expectsCallers: boolean;
}
