import { randomBytes } from "node:crypto";
import { existsSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { hostPort } from "../system/address.js";
import { versionOf } from "../system/commands.js";

const BIN = fileURLToPath(new URL("../../bin/tunnel.js", import.meta.url));

function variant(name, { both = [], client = [] } = {}) {
  const role = (...words) => [process.execPath, BIN, ...words, "--drain-timeout", 0, ...both];
  return {
    name,
    isOurs: true,
    whyNot: () => (existsSync(BIN) ? undefined : "cannot find bin/tunnel.js"),
    version: () => versionOf([process.execPath, BIN, "--version"]),
    env: { TUNNEL_KEY: randomBytes(32).toString("hex") },
    readyLine: '"link up"',
    server: ({ listen, target }) =>
      role("server", "--listen", hostPort(listen), "--forward", hostPort(target)),
    client: ({ listen, remote }) =>
      role("client", "--listen", hostPort(listen), "--remote", hostPort(remote), ...client),
  };
}

export const COVER_RATE = 100;

export const tunnel = variant("tunnel");
export const tunnel16k = variant("tunnel-16k", { client: ["--chunk-size", 16384] });
export const tunnelWasm = variant("tunnel-wasm", { both: ["--backend", "wasm"] });
export const tunnelCover = variant("tunnel-cover", { client: ["--cover-rate", COVER_RATE] });
