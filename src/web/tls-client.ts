import { isIP, type Socket } from "node:net";
import tls, { type SecureContext } from "node:tls";
import { systemCode, TunnelError } from "../errors.js";
import { briefly, rejected } from "./failures.js";

/** Loading the usual authorities beside a private one is slow, so it is done once for each reading of the file. */
const contexts = new WeakMap<string[], SecureContext>();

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
  const { name, authorities } = peer;
  return new Promise((resolve, reject) => {
    const secured = tls.connect({
      socket,
      host: name,
      servername: isIP(name) ? undefined : name.replace(/\.$/, ""),
      secureContext: authorities && contextWith(authorities),
      rejectUnauthorized: true,
      ALPNProtocols: ["http/1.1"],
    });
    secured.on("secureConnect", () => resolve(secured));
    secured.on("error", (error) => reject(explain(error, Boolean(secured.authorizationError), peer)));
  });
}

function contextWith(authorities: string[]): SecureContext {
  let context = contexts.get(authorities);
  if (context === undefined) {
    // Only later versions of Node can list what NODE_EXTRA_CA_CERTS and --use-system-ca have added.
    const usual = (tls as { getCACertificates?(): string[] }).getCACertificates?.() ?? tls.rootCertificates;
    context = tls.createSecureContext({ ca: [...usual, ...authorities] });
    contexts.set(authorities, context);
  }
  return context;
}

function explain(error: Error, unverified: boolean, { hop, name, remedies }: TlsPeer): TunnelError {
  const code = systemCode(error);
  const certificate = `the certificate of ${hop}`;
  if (code === "CERT_HAS_EXPIRED")
    return rejected(`${certificate} has expired (renew it, or check the clock)`);
  if (code === "CERT_NOT_YET_VALID") return rejected(`${certificate} is not valid yet (check the clock)`);
  if (code === "ERR_TLS_CERT_ALTNAME_INVALID") {
    return rejected(`${certificate} is for another name than ${name} (${remedies.name})`);
  }
  if (unverified)
    return rejected(`${certificate} is not trusted: ${code} (give its authority with --tls-ca)`);
  if (/WRONG_VERSION_NUMBER|PACKET_LENGTH_TOO_LONG/.test(code)) {
    return new TunnelError("NO_ANSWER", `${hop} answers, but not as TLS (${remedies.plain})`);
  }
  const remedy = code.includes("ALERT")
    ? `it may not serve ${name}: ${remedies.name}`
    : "check that a server runs there";
  return new TunnelError("NO_ANSWER", `TLS with ${hop} failed: ${briefly(error)} (${remedy})`);
}
