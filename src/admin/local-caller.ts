import type { IncomingHttpHeaders } from "node:http";
import { isLoopback } from "../net/ip.js";

/** A proxy on this machine calls from loopback for someone who is not. */
const PROXY_HEADERS = ["forwarded", "via", "x-forwarded-for", "x-real-ip"];

/**
 * Why a request may not see what is private, or `undefined` if it may. `source` is the caller's IP address, or
 * `null` on a Unix socket.
 */
export function objectionTo(source: string | null, headers: IncomingHttpHeaders): string | undefined {
  if ((source !== null && !isLoopback(source)) || PROXY_HEADERS.some((name) => name in headers)) {
    return "only a caller on loopback or a Unix socket may ask this";
  }
  // A browser says "none" for an address that its user typed.
  if ("origin" in headers || "referer" in headers || (headers["sec-fetch-site"] ?? "none") !== "none") {
    return "a web page may not ask this";
  }
  // A page whose own name has been pointed at loopback can leave out all of those, but not that name.
  const host = /^(?:\[(.+)\]|([^:]+))(?::\d+)?$/.exec(headers.host ?? "localhost");
  if (source !== null && !isLoopback(host?.[1] ?? host?.[2] ?? "")) {
    return "the Host header must be localhost or a loopback address";
  }
  return undefined;
}
