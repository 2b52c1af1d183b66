import type { X509Certificate } from "node:crypto";
import { readdir } from "node:fs/promises";
import { join } from "node:path";
import type { SecureContext } from "node:tls";
import { badConfig } from "../errors.js";
import { isHost } from "../net/address.js";
import { canonicalName } from "../net/rule.js";
import { certificatesIn } from "../web/pem.js";
import type { LinkAddress } from "../web/settings.js";
import type { OnExposed } from "./secrets.js";
import { readTextFile } from "./text-file.js";

// Reading certificates and their keys. No error here quotes what it read.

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

  const { text } = await readTextFile(tlsCert, "certificate file", "check --tls-cert");
  const chain = await parseCertificates(text, tlsCert, "--tls-cert");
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

/** The certificates in a file, or in those files of a folder that are named as certificates are. */
export async function readAuthorities(path: string): Promise<string[]> {
  const names = await readdir(path).catch(() => undefined);
  const files = names?.filter((name) => /\.(pem|crt|\d+)$/i.test(name)).map((name) => join(path, name)) ?? [
    path,
  ];
  const texts: string[] = [];
  // The comments in a bundle can be in any encoding.
  for (const file of files)
    texts.push((await readTextFile(file, "authority file", "check --tls-ca", "latin1")).text);
  return parseCertificates(texts.join("\n"), path, "--tls-ca");
}

/** The certificates in the text of `path`, which must have one. Node would pass over a damaged one in silence. */
async function parseCertificates(text: string, path: string, flag: string): Promise<string[]> {
  const { X509Certificate } = await import("node:crypto");
  const certificates = certificatesIn(text);
  if (certificates.length === 0) throw badConfig(`${path} holds no certificate in PEM (check ${flag})`);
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
