import { inWords, systemCode, TunnelError } from "../errors.js";
import { recognise } from "../net/banner.js";

// A hop that says no is REJECTED, and one that cannot get further is HOST_UNREACHABLE. No message quotes a peer.

export function rejected(message: string): TunnelError {
  return new TunnelError("REJECTED", message);
}

export function unreachable(message: string): TunnelError {
  return new TunnelError("HOST_UNREACHABLE", message);
}

/** Why a request to `hop` got no HTTP response. */
export function noResponse(error: Error, hop: string, remedy: string): TunnelError {
  if (!systemCode(error).startsWith("HPE_")) {
    return new TunnelError("NO_ANSWER", `${hop} gave no answer: ${briefly(error)} (${remedy})`);
  }
  const { rawPacket } = error as { rawPacket?: Buffer };
  const protocol = recognise(rawPacket?.toString("latin1") ?? "")?.protocol ?? "HTTP";
  const fault = protocol === "HTTP" ? "gave no valid HTTP answer" : `answers as ${protocol}, not as HTTP`;
  return new TunnelError("NO_ANSWER", `${hop} ${fault} (${remedy})`);
}

/** A failed connection in a few words. OpenSSL has its own in `reason`. */
export function briefly(error: Error): string {
  if (systemCode(error) === "ECONNRESET") return "it closed the connection";
  return (error as { reason?: string }).reason ?? inWords(error);
}
