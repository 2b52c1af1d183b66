import { type Address, formatAddress } from "../net/address.js";
import type { Origin } from "../protocol/endpoint.js";
import { ProtocolError } from "../protocol/errors.js";
import type { SessionEnding } from "../protocol/session/session.js";
import { isUdp, type Request, type Scheme } from "../protocol/streams/request.js";

const ENDINGS: Record<Exclude<SessionEnding, Error>, string> = {
  closed: "this side closed it",
  closed_by_peer: "the other side closed it",
  expired: "no link came back within --resume-timeout",
  unknown_to_peer: "the server no longer knows it",
  revoked: "its key was revoked",
};

export function describeEnding(ending: SessionEnding): string {
  if (!(ending instanceof Error)) return ENDINGS[ending];
  return `${ending instanceof ProtocolError ? "the peer broke the protocol" : "internal error"}: ${ending.message}`;
}

/** Where something listens, for a log line. The port stands apart too, for scripts that asked for port 0. */
export function describeListener(
  address: Address,
  udp?: boolean,
): { address: string; port: number | undefined } {
  return {
    address: withProtocol(formatAddress(address), udp),
    port: "port" in address ? address.port : undefined,
  };
}

/** What a stream is for, as the logs of both sides put it. */
export function describeRequest(request: Request | undefined): string {
  return withProtocol(describeAim(request), isUdp(request));
}

export function describeSite(pattern: string, schemes: Scheme[]): string {
  return schemes.length === 1 ? `${schemes[0]}://${pattern}` : pattern;
}

/** `origin` is a link's or a caller's. */
export function sourceOf(origin: Origin | undefined): string | undefined {
  return origin && formatAddress(origin.source);
}

export function withProtocol(text: string, udp: boolean | undefined): string {
  return udp ? `${text}/udp` : text;
}

function describeAim(request: Request | undefined): string {
  switch (request?.kind) {
    case "forward":
      return request.name || "default";
    case "connect":
      return formatAddress(request.endpoint);
    case "bind":
      return `bind ${formatAddress(request.endpoint)}`;
    case "listen":
      return `reverse ${request.endpoint.host ? formatAddress(request.endpoint) : request.endpoint.port}`;
    case "site":
      return describeSite(request.pattern, request.schemes);
    case "publish":
      return `publish ${request.name}`;
    default:
      return request?.kind ?? "unknown";
  }
}
