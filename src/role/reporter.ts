import { explain } from "../net/explain.js";
import { ProtocolError } from "../protocol/errors.js";
import type { GateRefusal } from "../protocol/link/gate.js";
import type { SessionEnding } from "../protocol/session/session.js";
import type { Reason } from "../protocol/streams/reasons.js";
import type { ProxyRefusalReason } from "../proxy/request.js";
import { Throttle } from "./throttle.js";
import type { Logger, TunnelEvents } from "./types.js";

type ConnectionRefusal = GateRefusal | ProxyRefusalReason | "session_limit";

const CONNECTION_REFUSALS: Record<ConnectionRefusal, string> = {
  unknown_key: "the hello opens under none of our keys (compare fingerprints)",
  replayed_hello: "the hello is a replay",
  bad_preamble: "no PROXY header, though --accept-proxy-protocol is set",
  bad_handshake: "the handshake was not valid",
  handshake_timeout: "no handshake within --handshake-timeout",
  handshake_limit: "too many unfinished handshakes, so the oldest was dropped (raise --max-handshakes)",
  session_limit: "too many sessions for this key (raise --max-sessions)",
  bad_proxy_request: "not a SOCKS5 or HTTP CONNECT request that can be served",
  bad_proxy_password: "wrong or missing proxy password (see --socks-auth-file)",
  proxy_timeout: "no proxy request within --handshake-timeout",
};

const ENDINGS: Record<Exclude<SessionEnding, Error>, string> = {
  closed: "this side closed it",
  closed_by_peer: "the other side closed it",
  expired: "no link came back within --resume-timeout",
  unknown_to_peer: "the server no longer knows it",
  revoked: "its key was revoked",
};

/** Who and what a line is about. */
export interface Subject {
  peer?: string | undefined;
  from?: string | undefined;
  target?: string | undefined;
}

type Emit = <Name extends keyof TunnelEvents>(name: Name, ...event: TunnelEvents[Name]) => void;

/** Where a role's news goes: the log, the counters and the events. */
export class Reporter {
  readonly log: Logger;
  readonly throttle: Throttle = new Throttle();
  readonly refusals: Record<string, number> = {};
  /** Listeners run in a tick of their own, so that an exception in one cannot unwind through a session. */
  readonly emit: Emit;

  constructor(log: Logger, emit: Emit) {
    this.log = log;
    this.emit = (name, ...event) => process.nextTick(() => emit(name, ...event));
  }

  refuseStream(reason: Reason, subject: Subject): void {
    // A limit bites on every target alike, so it gets one line for them all.
    const about = reason.endsWith("_limit") ? subject.peer : `${subject.peer} ${subject.target}`;
    this.#refuse(reason, `stream refused: ${explain(reason)}`, subject, about);
  }

  refuseConnection(reason: ConnectionRefusal, subject: Subject): void {
    this.#refuse(reason, `connection refused: ${CONNECTION_REFUSALS[reason]}`, subject, subject.peer);
  }

  sessionEnded(peer: string, ending: SessionEnding, streams: number): void {
    if (!(ending instanceof Error)) {
      const level = streams > 0 ? "warn" : "debug";
      this.log[level]({ peer, streamsReset: streams }, `session ended: ${ENDINGS[ending]}`);
      return;
    }
    const fields = this.throttle.allow("session fault", peer);
    if (fields === undefined) return;
    const cause = ending instanceof ProtocolError ? "the peer broke the protocol" : "internal error";
    this.log.error({ peer, streamsReset: streams, ...fields }, `session ended: ${cause}: ${ending.message}`);
  }

  #refuse(reason: string, message: string, subject: Subject, about: string | undefined): void {
    this.refusals[reason] = (this.refusals[reason] ?? 0) + 1;
    this.emit("refusal", { peer: subject.peer, reason, target: subject.target });
    const fields = this.throttle.allow(reason, about);
    if (fields !== undefined) this.log.warn({ reason, ...subject, ...fields }, message);
  }
}
