import { formatAddress } from "../net/address.js";
import type { Request } from "../protocol/streams/request.js";

/** What a stream is for, as the logs of both sides put it. */
export function describeRequest(request: Request | undefined): string {
  switch (request?.kind) {
    case "forward":
      return request.name || "default";
    case "connect":
      return formatAddress(request.endpoint);
    case "bind":
      return `bind ${formatAddress(request.endpoint)}`;
    case "listen":
      return `reverse ${request.endpoint.host ? formatAddress(request.endpoint) : request.endpoint.port}`;
    default:
      return request?.kind ?? "unknown";
  }
}
