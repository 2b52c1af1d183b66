import { randomBytes } from "node:crypto";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { buildRelease, RELEASE } from "../../scripts/build-release.js";
import { hostPort } from "../system/address.js";
import { versionOf, whatIsMissing } from "../system/commands.js";
import { makeCertificate } from "./certificate.js";

const PROJECT = fileURLToPath(new URL("../..", import.meta.url));

const none = () => [];

/** `server` and `client` give that side's own flags, from the folder of its keys. */
function variant(
  name,
  { root = () => PROJECT, spell = hostPort, both = [], server = none, client = none } = {},
) {
  const command = (...words) => [process.execPath, join(root(), "bin", "tunnel.js"), ...words];
  const role = (...words) => command(...words, "--drain-timeout", 0, ...both);
  return {
    name,
    isOurs: true,
    version: () => versionOf(command("--version")),
    env: { TUNNEL_KEY: randomBytes(32).toString("hex") },
    readyLine: '"link up"',
    server: ({ folder, listen, target }) =>
      role("server", "--listen", spell(listen), "--forward", hostPort(target), ...server(folder)),
    client: ({ folder, listen, remote }) =>
      role("client", "--listen", hostPort(listen), "--remote", spell(remote), ...client(folder)),
    stdio: ({ remote }) => command("client", "--remote", spell(remote), "--stdio"),
  };
}

const url = (scheme) => (address) => `${scheme}://${hostPort(address)}/door`;

export const COVER_RATE = 100;

export const tunnel = variant("tunnel");
export const tunnel16k = variant("tunnel-16k", { client: () => ["--chunk-size", 16384] });
export const tunnelWasm = variant("tunnel-wasm", { both: ["--backend", "wasm"] });
export const tunnelCover = variant("tunnel-cover", { client: () => ["--cover-rate", COVER_RATE] });
export const tunnelNoLanes = { ...variant("tunnel-no-lanes", { both: ["--lanes", 0] }), onRequest: true };
export const tunnelWs = variant("tunnel-ws", { spell: url("ws") });

export const tunnelWss = {
  ...variant("tunnel-wss", {
    spell: url("wss"),
    server: (folder) => ["--tls-cert", join(folder, "web.pem"), "--tls-key", join(folder, "web.key")],
    client: (folder) => ["--tls-ca", join(folder, "web.pem")],
  }),
  whyNot: () => whatIsMissing({ openssl: "openssl" }),
  prepare: (folder) => makeCertificate(folder, "web"),
};

function release(name, commit) {
  return {
    ...variant(name, { root: () => buildRelease(commit) }),
    whyNot() {
      try {
        buildRelease(commit);
        return undefined;
      } catch (error) {
        return `cannot build release ${commit}: ${error.message}`;
      }
    },
  };
}

export const tunnelRelease = release("tunnel-release", RELEASE);
export const tunnelPrevious = { ...release("tunnel-previous", "dc0c677"), onRequest: true };
