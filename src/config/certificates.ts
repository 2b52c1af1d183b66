import type { X509Certificate } from "node:crypto";
import type { SecureContext } from "node:tls";
import { badConfig } from "../errors.js";
import { isHost } from "../net/address.js";
import { canonicalName } from "../net/rule.js";
import type { LinkAddress } from "../web/settings.js";
import type { OnExposed } from "./secrets.js";
import { readTextFile } from "./text-file.js";

// Reading certificates and their keys. No error here quotes what it read.

const PEM_CERTIFICATE = /-----BEGIN CERTIFICATE-----[^-]*(-----END CERTIFICATE-----)?/g;

interface CertificateValues {
  listen: LinkAddress[];
  tlsCert: string | undefined;
  tlsKey: string | undefined;
}

export interface ServerCertificate {
  certificate: SecureContext | undefined;
  /** Its exact DNS names, in lower case. Wildcards are left out. */
  certificateNames: string[];
}

export async function certificateOf(
  values: CertificateValues,
  onExposed: OnExposed,
): Promise<SecureContext | undefined> {
  return (await loadCertificate(values, onExposed)).certificate;
}

/** What a server's `wss://` listeners present. */
export async function loadCertificate(
  { listen, tlsCert, tlsKey }: CertificateValues,
  onExposed: OnExposed,
): Promise<ServerCertificate> {
  const needed = listen.some(({ web }) => web?.secure);
  if (tlsCert === undefined && tlsKey === undefined) {
    if (!needed) return { certificate: undefined, certificateNames: [] };
    throw badConfig(
      "a wss:// listener needs a certificate (give --tls-cert and --tls-key, or write ws:// behind a front that ends TLS)",
    );
  }
  if (tlsCert === undefined || tlsKey === undefined) {
    throw badConfig("--tls-cert and --tls-key go together (give both; they may name one file)");
  }
  if (!needed)
    throw badConfig(
      "no listener uses the certificate (write --listen wss://…, or drop --tls-cert and --tls-key)",
    );

  const chain = await readCertificates(tlsCert, "certificate file", "--tls-cert");
  const { text: key, exposed } = await readTextFile(tlsKey, "TLS key file", "check --tls-key");
  const { createPrivateKey, X509Certificate } = await import("node:crypto");
  const { createSecureContext } = await import("node:tls");
  const privateKey = orFail(
    () => createPrivateKey(key),
    `${tlsKey} holds no private key in PEM, or one that needs a passphrase (check --tls-key)`,
  );
  const leaf = new X509Certificate(chain[0] as string);
  // OpenSSL notices a mismatch only where the key and the certificate use one algorithm.
  if (!leaf.checkPrivateKey(privateKey)) {
    throw badConfig(
      `the key in ${tlsKey} does not match the first certificate in ${tlsCert} (check --tls-cert and --tls-key)`,
    );
  }
  if (exposed) onExposed(tlsKey);
  const certificate = orFail(
    () => createSecureContext({ cert: chain.join("\n"), key }),
    `TLS cannot use the certificate in ${tlsCert}, which may be too weak (make a new one)`,
  );
  return { certificate, certificateNames: namesOf(leaf) };
}

/** As in a client's check, the common name counts only where there is no DNS name. */
function namesOf({ subjectAltName = "", subject = "" }: X509Certificate): string[] {
  const listed = subjectAltName.match(/(?<=(^|, )DNS:)[^,]+/g) ?? subject.match(/(?<=^CN=).+/gm) ?? [];
  return [...new Set(listed.filter(isHost).map(canonicalName))];
}

export function readAuthorities(path: string): Promise<string[]> {
  return readCertificates(path, "authority file", "--tls-ca");
}

/** The certificates in a PEM file, of which there must be one. Node would pass over a damaged one in silence. */
async function readCertificates(path: string, what: string, flag: string): Promise<string[]> {
  const { text } = await readTextFile(path, what, `check ${flag}`);
  const { X509Certificate } = await import("node:crypto");
  const certificates = text.match(PEM_CERTIFICATE);
  if (certificates === null) throw badConfig(`${path} holds no certificate in PEM (check ${flag})`);
  for (const pem of certificates) {
    orFail(() => new X509Certificate(pem), `${path} holds a damaged certificate (check ${flag})`);
  }
  return certificates;
}

function orFail<Value>(make: () => Value, complaint: string): Value {
  try {
    return make();
  } catch {
    throw badConfig(complaint);
  }
}
