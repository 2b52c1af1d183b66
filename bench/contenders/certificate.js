import { join } from "node:path";
import { run } from "../system/commands.js";

/** Writes NAME.key, and NAME.pem, which is self-signed and good for 127.0.0.1. */
export function makeCertificate(folder, name) {
  const request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2".split(" ");
  const files = ["-keyout", join(folder, `${name}.key`), "-out", join(folder, `${name}.pem`)];
  run([...request, "-subj", `/CN=${name}`, "-addext", "subjectAltName=IP:127.0.0.1", ...files]);
}
