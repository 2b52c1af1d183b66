import { join } from "node:path";
import { output } from "./commands.js";

export const certificateIn = (folder) => ({ cert: join(folder, "cert.pem"), key: join(folder, "key.pem") });

/** Makes a self-signed certificate for 127.0.0.1. */
export function makeCertificate(folder) {
  const { cert, key } = certificateIn(folder);
  const request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1 -subj /CN=check";
  output([
    "openssl",
    ...request.split(" "),
    "-addext",
    "subjectAltName=IP:127.0.0.1",
    "-keyout",
    key,
    "-out",
    cert,
  ]);
  return { cert, key };
}
