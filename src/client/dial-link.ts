import { fingerprint } from "../crypto/key.js";
import { TunnelError } from "../errors.js";
import { dial } from "../net/dial.js";
import { errorFor } from "../net/explain.js";
import type { Resolver } from "../net/resolver.js";
import { socketLink } from "../net/socket-link.js";
import type { Dial, Dialler } from "../protocol/dialler.js";
import type { Endpoint } from "../protocol/endpoint.js";
import { LinkError } from "../protocol/errors.js";

/** How a session keeper reaches a remote. */
export function linkDialer(remote: Endpoint, resolver: Resolver, timeout: number): Dialler {
  const dialLink: Dial = (done) =>
    dial(
      remote,
      (host, located) => resolver.resolve(host, located),
      timeout,
      (socket) => done(typeof socket === "string" ? errorFor(socket) : socketLink(socket)),
    );
  return { dial: dialLink, onAccepted: () => {}, dialLane: dialLink };
}

/** Why an attempt at a link failed, for a person. */
export function explainAttempt(cause: Error, key: Buffer): TunnelError {
  if (cause instanceof TunnelError) return cause;
  if (!(cause instanceof LinkError && cause.failure === "no_answer"))
    return new TunnelError("REJECTED", cause.message);
  const hint = `the server may have a different key; ours has the fingerprint ${fingerprint(key)}`;
  return new TunnelError("NO_ANSWER", `no answer to the handshake (${cause.message}): ${hint}`);
}
