import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { hostPort } from "../system/address.js";
import { versionOf, whatIsMissing } from "../system/commands.js";
import { makeCertificate } from "./certificate.js";

function role(side, folder, from, to) {
  const otherSide = side === "client" ? "server" : "client";
  const file = join(folder, `${side}.conf`);
  writeFileSync(
    file,
    `foreground = yes
syslog = no
debug = warning
pid =

[bench]
client = ${side === "client" ? "yes" : "no"}
accept = ${hostPort(from)}
connect = ${hostPort(to)}
socket = l:TCP_NODELAY=1
socket = r:TCP_NODELAY=1
sslVersionMin = TLSv1.3
cert = ${join(folder, `${side}.pem`)}
key = ${join(folder, `${side}.key`)}
CAfile = ${join(folder, `${otherSide}.pem`)}
verifyPeer = yes
`,
  );
  return ["stunnel4", file];
}

export const stunnel = {
  name: "stunnel",
  whyNot: () => whatIsMissing({ stunnel4: "stunnel4", openssl: "openssl" }),
  version: () => versionOf(["stunnel4", "-version"]),
  prepare(folder) {
    makeCertificate(folder, "server");
    makeCertificate(folder, "client");
  },
  server: ({ folder, listen, target }) => role("server", folder, listen, target),
  client: ({ folder, listen, remote }) => role("client", folder, listen, remote),
};
