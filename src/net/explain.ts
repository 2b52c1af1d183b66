import { codeOf, TunnelError } from "../errors.js";
import type { Reason } from "../protocol/streams/reasons.js";

/** Each side words a reason for itself: only its code crosses the wire, so no peer's text reaches a log. */
const EXPLANATIONS: Record<Reason, string> = {
  reset: "the connection was reset",
  unsupported: "the other side lacks this feature (upgrade it)",
  shutting_down: "the tunnel is shutting down",
  stream_limit: "too many open streams (raise --max-streams)",
  buffer_limit: "too much data is buffered (raise --max-buffer)",
  descriptor_limit: "out of file descriptors (raise ulimit -n)",
  no_default_target: "the server has no default target (give it --forward, or use --socks on the client)",
  unknown_target: "the server has no target of that name (give it --forward NAME=HOST:PORT)",
  unknown_udp_target: "the server has no such UDP target (give it --forward [NAME=]HOST:PORT/udp)",
  not_allowed: "no rule allows this target (give the server --allow HOST:PORTS)",
  bind_not_allowed: "BIND is not allowed (give the server --allow-bind)",
  reverse_not_allowed:
    "no rule allows this reverse forward (give the server --allow-reverse [HOST:]PORTS[/udp])",
  site_not_allowed:
    "no rule gives this key that site (grant --allow-site NAME in its invitation or its entry, or on a server with one shared key)",
  publish_not_allowed:
    "no rule lets this key publish that name (grant --allow-publish NAME in its invitation or its entry, or on a server with one shared key)",
  no_site_port: "the server has no port for sites (give it --sites PORT)",
  holder_away: "the client that offers this is not connected, or did not answer within --connect-timeout",
  name_not_found: "the name does not resolve",
  lookup_limit: "too many name lookups are waiting",
  connection_refused: "connection refused",
  host_unreachable: "host unreachable",
  network_unreachable: "network unreachable",
  timed_out: "no answer in time (see --connect-timeout; a BIND waits 2 minutes)",
  address_in_use: "that port is in use on the server",
  held_by_other_client: "another client holds that port or name",
  listen_failed: "the server cannot listen on that address",
  session_lost: "the session was lost",
  no_link: "no link to a server within --connect-timeout",
};

export const REASONS = Object.keys(EXPLANATIONS) as Reason[];

export function explain(reason: Reason): string {
  return EXPLANATIONS[reason];
}

export function errorFor(reason: Reason): TunnelError {
  return new TunnelError(codeOf(reason), explain(reason));
}
