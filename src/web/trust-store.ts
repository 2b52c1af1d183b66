import { existsSync, readdirSync, readFileSync } from "node:fs";
import { delimiter, join } from "node:path";
import tls, { type SecureContext } from "node:tls";
import { certificatesIn } from "./pem.js";

/** Where Debian, Red Hat, SUSE, and Alpine and the BSDs keep their bundle of authorities. */
const BUNDLES = [
  "/etc/ssl/certs/ca-certificates.crt",
  "/etc/pki/tls/certs/ca-bundle.crt",
  "/etc/ssl/ca-bundle.pem",
  "/etc/ssl/cert.pem",
];
const FOLDER = "/etc/ssl/certs";
/** OpenSSL trusts a file in a folder only under the hash of its subject. */
const HASHED_NAME = /^[\da-f]{8}\.\d+$/;

/** Parsing every authority is slow, so it is done once for each reading of the config. */
const contexts = new WeakMap<string[], SecureContext>();

/** Trusts `authorities`, in PEM, beside those that Node and the system trust. */
export function trustStore(authorities: string[]): SecureContext {
  let context = contexts.get(authorities);
  if (context === undefined) {
    const all = [...authorities, ...usualAuthorities()].flatMap(certificatesIn);
    // The sources overlap almost wholly, and differ in where they break their lines.
    const ca = [...new Map(all.map((pem) => [pem.replace(/\s/g, ""), pem])).values()];
    // As in curl, a trusted certificate need not be a root.
    context = tls.createSecureContext({ ca, allowPartialTrustChain: true });
    contexts.set(authorities, context);
  }
  return context;
}

function usualAuthorities(): string[] {
  const { CURL_CA_BUNDLE, SSL_CERT_FILE, SSL_CERT_DIR, NODE_EXTRA_CA_CERTS } = process.env;
  const onWindows = process.platform === "win32";
  const bundle = SSL_CERT_FILE || (onWindows ? undefined : BUNDLES.find((path) => existsSync(path)));
  // On Windows those paths would lead to a folder that any user can make.
  const folders = SSL_CERT_DIR?.split(delimiter) ?? (onWindows ? [] : [FOLDER]);
  const files = [bundle, CURL_CA_BUNDLE, NODE_EXTRA_CA_CERTS, ...folders.flatMap(hashedFiles)];
  // Only later versions of Node can list the stores of macOS and Windows.
  const list = (tls as { getCACertificates?(store?: "system"): string[] }).getCACertificates;
  return [
    ...(list?.() ?? tls.rootCertificates),
    ...((process.platform !== "linux" && list?.("system")) || []),
    ...files.map((path) => (path ? orElse(() => readFileSync(path, "latin1"), "") : "")),
  ];
}

function hashedFiles(folder: string): string[] {
  return orElse(() => readdirSync(folder), [])
    .filter((name) => HASHED_NAME.test(name))
    .map((name) => join(folder, name));
}

/** A store that cannot be read adds no trust, as in OpenSSL. */
function orElse<Value>(read: () => Value, fallback: Value): Value {
  try {
    return read();
  } catch {
    return fallback;
  }
}
