import type { Progress } from "../control/server.js";
import type { Handle } from "../net/handover.js";

// What the first process and its generations say to each other. The first process never gets new code, so these
// messages are a stored format: they only ever grow. What is typed `object` here, the first process passes on unread.

export const MESSAGES_VERSION = 1;
/** Marks a process as a later generation, and holds its number. */
export const GENERATION_VARIABLE = "TUNNEL_GENERATION";

/** From the first process, each with its result. */
export interface ToGeneration {
  // To the generation that serves, in this order. Changes to its config wait from the first until the last, or an abort.
  offer: [{ linksPath: string }, { version: string; patienceMs: number; offer: object }];
  sendSockets: [object, object];
  leave: [object, { streams: number; state: object }];
  abort: [object, object];

  // To the next one, in this order. It accepts nothing before the commit.
  start: [{ offer: object; pinned: object }, { version: string }];
  socket: [{ socket: object }, object];
  commit: [{ state: object; alive: number[] }, object];

  // To any.
  control: [{ request: object }, object];
  signal: [{ signal: NodeJS.Signals }, object];
  rules: [{ rules: object }, object];
  /** From an earlier generation. With no report, it has exited. */
  report: [{ generation: number; report?: object }, object];
}

/** To the first process, which passes each on: to the next generation, to all earlier ones, and to the newest. */
export interface ToFirst {
  socket: [{ socket: object }, object];
  rules: [{ rules: object }, object];
  report: [{ report: object }, object];
}

export interface Extras {
  handle?: Handle | undefined;
  progress?: Progress | undefined;
}

type Table<Messages> = Record<keyof Messages, [object, object]>;

export type Send<Messages extends Table<Messages>> = <Type extends keyof Messages & string>(
  type: Type,
  body: Messages[Type][0],
  extras?: Extras,
) => Promise<Messages[Type][1]>;

export type Receiver<Messages extends Table<Messages>> = {
  [Type in keyof Messages]: (
    body: Messages[Type][0],
    extras: Extras,
  ) => Messages[Type][1] | Promise<Messages[Type][1]>;
};

/** Sends within one process. A message from a later release is refused. */
export function sendTo<Messages extends Table<Messages>>(receiver: Receiver<Messages>): Send<Messages> {
  return async (type, body, extras = {}) => {
    if (!Object.hasOwn(receiver, type))
      throw new Error(`this release knows no message ${JSON.stringify(type)}`);
    return receiver[type](body, extras);
  };
}
