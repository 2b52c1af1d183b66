/** Why a stream was reset. A reason's place in this list is its code on the wire, so the list only grows. */
const WIRE_REASONS = [
  "reset",
  "unsupported",
  "shutting_down",
  "stream_limit",
  "buffer_limit",
  "descriptor_limit",
  "no_default_target",
  "unknown_target",
  "not_allowed",
  "bind_not_allowed",
  "reverse_not_allowed",
  "name_not_found",
  "lookup_limit",
  "connection_refused",
  "host_unreachable",
  "network_unreachable",
  "timed_out",
  "address_in_use",
  "held_by_other_client",
  "listen_failed",
  "unknown_udp_target",
  "site_not_allowed",
  "publish_not_allowed",
  "no_site_port",
  "holder_away",
] as const;

/** The last two never cross the wire. */
export type Reason = (typeof WIRE_REASONS)[number] | "session_lost" | "no_link";

export function reasonCode(reason: Reason): number {
  return Math.max(0, (WIRE_REASONS as readonly Reason[]).indexOf(reason));
}

/** A code from a later release is a plain reset. */
export function reasonOf(code: number): Reason {
  return WIRE_REASONS[code] ?? "reset";
}
