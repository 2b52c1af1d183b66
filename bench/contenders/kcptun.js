import { randomBytes } from "node:crypto";
import { hostPort } from "../system/address.js";
import { versionOf, whatIsMissing } from "../system/commands.js";

// No other contender compresses, and the payload here would shrink to nothing.
const SHARED = ["--nocomp", "--quiet"];

export const kcptun = {
  name: "kcptun",
  whyNot: () => whatIsMissing({ "kcptun-server": "kcptun", "kcptun-client": "kcptun" }),
  // Debian's build does not know its own version.
  version: () => versionOf(["dpkg-query", "--show", "kcptun"], /\d{8}/),
  env: { KCPTUN_KEY: randomBytes(16).toString("hex") },
  server: ({ listen, target }) => [
    "kcptun-server",
    "-l",
    hostPort(listen),
    "-t",
    hostPort(target),
    ...SHARED,
  ],
  client: ({ listen, remote }) => [
    "kcptun-client",
    "-l",
    hostPort(listen),
    "-r",
    hostPort(remote),
    ...SHARED,
  ],
};
