import type { Link } from "./link/link.js";

/** Calls `done` once, in a later turn, unless the function that it returns is called first. */
export type Dial = (done: (result: Link | Error) => void) => () => void;

/** How one session reaches its server. */
export interface Dialler {
  /** Dials a main link. One is under way at a time. */
  dial: Dial;
  /** The server has accepted the greeting on the link that `dial` gave last. */
  onAccepted(): void;
  /** Dials a lane or a spare link, to the very address that the accepted link uses. Several may be under way. */
  dialLane: Dial;
}
