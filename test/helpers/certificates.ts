import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { folder } from "./files.js";

const CONFIG = `
[req]
distinguished_name = nobody
[nobody]
[authority]
basicConstraints = critical, CA:true
keyUsage = keyCertSign
[ca]
default_ca = signer
[signer]
database = index
serial = serial
new_certs_dir = .
default_md = sha256
policy = anyone
unique_subject = no
copy_extensions = copy
[anyone]
commonName = supplied
`;
const NEW_KEY = "-config config -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes";

/** A private authority, made by openssl for this test. `tlsCa` is its file. */
export function authority() {
  const { root, path, write } = folder();
  const openssl = (line) => execFileSync("openssl", line.split(" "), { cwd: root, stdio: "pipe" });
  write("config", CONFIG);
  write("index", "");
  write("serial", "01");
  openssl(`req -x509 ${NEW_KEY} -extensions authority -subj /CN=authority -keyout ca.key -out ca.pem`);

  let issued = 0;
  /** `files` holds the options `tlsCert` and `tlsKey`, and `pem` their text as `node:tls` takes it. */
  function issue({ names = "DNS:localhost,IP:127.0.0.1", expired = false } = {}) {
    const name = `leaf${++issued}`;
    const dates = expired ? "-startdate 20200101000000Z -enddate 20200102000000Z" : "-days 2";
    openssl(
      `req ${NEW_KEY} -subj /CN=${name} -addext subjectAltName=${names} -keyout ${name}.key -out request`,
    );
    openssl(
      `ca -config config -batch -notext -cert ca.pem -keyfile ca.key ${dates} -in request -out ${name}.pem`,
    );
    const files = { tlsCert: path(`${name}.pem`), tlsKey: path(`${name}.key`) };
    return { name, files, pem: { cert: readFileSync(files.tlsCert), key: readFileSync(files.tlsKey) } };
  }
  return { tlsCa: path("ca.pem"), issue };
}
