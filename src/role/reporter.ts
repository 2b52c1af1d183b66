import { formatAddress } from "../net/address.js";
import { explain, REASONS } from "../net/explain.js";
import type { Listener } from "../net/listen.js";
import type { Clock } from "../protocol/clock.js";
import type { HandshakeRefusal } from "../protocol/handshake/server-handshake.js";
import type { Reason } from "../protocol/streams/reasons.js";
import type { ProxyRefusalReason } from "../proxy/request.js";
import type { SiteRefusal } from "../sites/site-ports.js";
import { Throttle } from "./throttle.js";
import type { Logger, TunnelEvents } from "./types.js";

type ConnectionRefusal = HandshakeRefusal | ProxyRefusalReason | SiteRefusal | "session_limit";

const CONNECTION_REFUSALS: Record<ConnectionRefusal, string> = {
  unknown_key: "the hello opens under none of our keys (compare fingerprints)",
  replayed_hello: "the hello is a replay",
  bad_preamble: "no PROXY header, though --accept-proxy-protocol is set",
  malformed_preamble: "the PROXY header is malformed, or over 4096 bytes (107 in version 1)",
  bad_handshake: "the handshake was not valid",
  handshake_timeout: "no handshake within --handshake-timeout",
  handshake_limit: "too many unfinished handshakes, so the oldest was dropped (raise --max-handshakes)",
  session_limit: "too many sessions for this key (raise --max-sessions)",
  bad_proxy_request: "not a SOCKS or HTTP proxy request that can be served",
  bad_proxy_password: "wrong proxy password, or a client that cannot send one (see --socks-auth-file)",
  proxy_timeout: "no proxy request within --handshake-timeout",
  bad_site_request: "a visitor sent neither a TLS ClientHello nor an HTTP request with a host name",
  unknown_site: "a visitor asked for a name that no client has offered",
  site_away: "a visitor asked for a site whose client is away",
  site_timeout: "a visitor named no site within --handshake-timeout",
  site_limit: "too many visitors have yet to name a site, so the oldest was dropped (raise --max-handshakes)",
};

/** Every reason that can be counted. */
export const REFUSALS: string[] = [
  ...REASONS.filter((reason) => reason !== "reset"),
  ...Object.keys(CONNECTION_REFUSALS),
];

/** False for the ways in which a stream that was once open can fail. */
export function isRefusal(reason: Reason): boolean {
  return reason !== "reset" && reason !== "session_lost" && reason !== "shutting_down";
}

/** Who and what a line is about. */
export interface Subject {
  peer?: string | undefined;
  from?: string | undefined;
  target?: string | undefined;
  /** The stream is the tunnel's own, so it is neither counted as opened nor logged as closed. */
  internal?: true;
}

type Emit = <Name extends keyof TunnelEvents>(name: Name, ...event: TunnelEvents[Name]) => void;

/** Where a role's news goes: the log, the counters and the events. */
export class Reporter {
  readonly log: Logger;
  readonly refusals: Record<string, number> = {};
  /** Listeners run in a tick of their own, so that an exception in one cannot unwind through a session. */
  readonly emit: Emit;
  readonly #throttle: Throttle;

  constructor(log: Logger, clock: Clock, emit: Emit) {
    this.log = log;
    this.#throttle = new Throttle(clock);
    this.emit = (name, ...event) => process.nextTick(() => emit(name, ...event));
  }

  warnOfTaken({ taken = [] }: Listener): void {
    for (const address of taken.map(formatAddress)) {
      this.log.warn(
        { address },
        "another program listens here, and gets some callers of this name (choose another port)",
      );
    }
  }

  refuseStream(reason: Reason, subject: Subject): void {
    // A limit bites on every target alike, so it gets one line for them all.
    const about = reason.endsWith("_limit") ? subject.peer : `${subject.peer} ${subject.target}`;
    this.#refuse(reason, `stream refused: ${explain(reason)}`, subject, about);
  }

  refuseConnection(reason: ConnectionRefusal, subject: Subject): void {
    this.#refuse(reason, `connection refused: ${CONNECTION_REFUSALS[reason]}`, subject, subject.peer);
  }

  #refuse(reason: string, message: string, subject: Subject, about: string | undefined): void {
    this.refusals[reason] = (this.refusals[reason] ?? 0) + 1;
    this.emit("refusal", { peer: subject.peer, reason, target: subject.target });
    const fields = this.#throttle.allow(reason, about);
    if (fields !== undefined) this.log.warn({ reason, ...subject, ...fields }, message);
  }
}
