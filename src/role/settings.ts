import type { Limits } from "../protocol/handshake/greeting.js";
import { INITIAL_CREDIT } from "../protocol/streams/credit.js";

/** What both roles are told. Durations are in milliseconds. */
export interface SharedSettings {
  connectTimeout: number;
  handshakeTimeout: number;
  heartbeat: number;
  resumeTimeout: number;
  drainTimeout: number;
  upgradeTimeout: number | undefined;
  udpTimeout: number;
  /** The most lanes that a session may have. */
  lanes: number;
  maxStreams: number;
  maxBuffer: number;
  maxHandshakes: number;
  proxyProtocol: boolean;
  logStreams: boolean;
}

export function limitsOf({ maxStreams, resumeTimeout, lanes }: SharedSettings, coverRate: number): Limits {
  return { initialCredit: INITIAL_CREDIT, maxStreams, resumeTimeout, coverRate, lanes };
}
