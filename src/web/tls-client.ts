import { isIP, type Socket } from "node:net";
import { connect, type TLSSocket } from "node:tls";
import { systemCode, type TunnelError } from "../errors.js";
import {
  askedForCertificate,
  briefly,
  certificateWanted,
  noAnswer,
  rejected,
  wrongProtocol,
} from "./failures.js";
import { trustStore } from "./trust-store.js";

const NO_AUTHORITIES: string[] = [];

export interface TlsPeer {
  /** What errors call it. */
  hop: string;
  /** What its certificate must be for. */
  name: string;
  authorities: string[] | undefined;
  /** What to try if the certificate is for another name, and if the peer speaks no TLS. */
  remedies: { name: string; plain: string };
}

/** Starts TLS on a socket, and verifies the peer. */
export function startTls(socket: Socket, peer: TlsPeer): Promise<Socket> {
  const { name, authorities = NO_AUTHORITIES } = peer;
  return new Promise((resolve, reject) => {
    const secured = connect({
      socket,
      host: name,
      servername: isIP(name) ? undefined : name.replace(/\.$/, ""),
      secureContext: trustStore(authorities),
      rejectUnauthorized: true,
      ALPNProtocols: ["http/1.1"],
    });
    secured.on("secureConnect", () => resolve(secured));
    secured.on("error", (error) => reject(explain(error, secured, peer)));
  });
}

function explain(error: Error, socket: TLSSocket, { hop, name, remedies }: TlsPeer): TunnelError {
  const code = systemCode(error);
  if (socket.authorizationError)
    return rejected(`the certificate of ${hop} ${certificateFault(code, name, remedies.name)}`);
  if (askedForCertificate(socket)) return certificateWanted(hop);
  if (/WRONG_VERSION_NUMBER|PACKET_LENGTH_TOO_LONG/.test(code)) {
    return wrongProtocol(`${hop} answers, but not as TLS (${remedies.plain})`);
  }
  let remedy = "check that a server runs there";
  if (/PROTOCOL_VERSION|UNSUPPORTED_PROTOCOL|LEGACY_RENEGOTIATION/.test(code))
    remedy = "its TLS is too old: upgrade it";
  else if (code.includes("ALERT")) remedy = `it may not serve ${name}: ${remedies.name}`;
  return noAnswer(`TLS with ${hop} failed: ${briefly(error)} (${remedy})`);
}

function certificateFault(code: string, name: string, nameRemedy: string): string {
  switch (code) {
    case "CERT_HAS_EXPIRED":
      return "has expired (renew it, or check the clock)";
    case "CERT_NOT_YET_VALID":
      return "is not valid yet (check the clock)";
    case "ERR_TLS_CERT_ALTNAME_INVALID":
      return `is for another name than ${name} (${nameRemedy})`;
    case "UNABLE_TO_VERIFY_LEAF_SIGNATURE":
      return `is not trusted: ${code} (give its authority with --tls-ca, or have the server send its whole chain)`;
    default:
      return /SELF_SIGNED|ISSUER_CERT|UNTRUSTED/.test(code)
        ? `is not trusted: ${code} (give its authority with --tls-ca)`
        : `is not valid: ${code} (have a new one issued)`;
  }
}
