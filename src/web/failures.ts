import type { Socket } from "node:net";
import type { TLSSocket } from "node:tls";
import { FinalError, inWords, systemCode, TunnelError } from "../errors.js";
import { recognise } from "../net/banner.js";

// The errors of a dial through the web. None quotes a peer, or differs between two attempts that fail alike.

/** A hop says no. */
export function rejected(message: string): TunnelError {
  return new FinalError("REJECTED", message);
}

/** A hop says no for now. */
export function busy(message: string): TunnelError {
  return new TunnelError("REJECTED", message);
}

/** A hop speaks another protocol. */
export function wrongProtocol(message: string): TunnelError {
  return new FinalError("NO_ANSWER", message);
}

/** A hop cannot reach the next. */
export function unreachable(message: string): TunnelError {
  return new TunnelError("HOST_UNREACHABLE", message);
}

/** A hop hangs up. */
export function noAnswer(message: string): TunnelError {
  return new TunnelError("NO_ANSWER", message);
}

/** `start` is what `hop` sent in place of an HTTP response. */
export function notHttp(start: string, hop: string, remedy: string): TunnelError {
  const protocol = recognise(start)?.protocol ?? "HTTP";
  const fault = protocol === "HTTP" ? "gave no valid HTTP answer" : `answers as ${protocol}, not as HTTP`;
  return wrongProtocol(`${hop} ${fault} (${remedy})`);
}

/** Whether a TLS server has asked for a client certificate. Only that request lists its signature algorithms. */
export function askedForCertificate(socket: Socket): boolean {
  return Boolean((socket as Partial<TLSSocket>).getSharedSigalgs?.()?.length);
}

export function certificateWanted(hop: string): TunnelError {
  return rejected(
    `${hop} wants a client certificate, and the tunnel sends none (have it let the tunnel in without one, or dial through a local TLS proxy that has one)`,
  );
}

/** A failed connection in a few words. OpenSSL has its own in `reason`. */
export function briefly(error: Error): string {
  if (/^(ECONNRESET|EPIPE)$/.test(systemCode(error))) return "it closed the connection";
  return (error as { reason?: string }).reason ?? inWords(error);
}
