import type { Socket } from "node:net";
import { listen } from "../net/listen.js";
import { resetSocket } from "../net/socket.js";
import { splice } from "../net/splice.js";
import { type Clock, systemClock } from "../protocol/clock.js";
import type { Stream } from "../protocol/streams/stream.js";
import { callTarget } from "./target.js";

/** What a role takes from the machine, so that a simulation can supply its own. Each role adds its links. */
export interface Platform {
  clock: Clock;
  /** From 0 up to 1, for jitter. */
  random(): number;
  listen: typeof listen;
  /** The two things that can become of a connection that `listen` accepted. */
  splice(socket: Socket, stream: Stream): void;
  reset(socket: Socket): void;
  callTarget: typeof callTarget;
}

export const systemPlatform: Platform = {
  clock: systemClock,
  random: Math.random,
  listen,
  splice,
  reset: resetSocket,
  callTarget,
};
