import { randomBytes } from "node:crypto";
import { hostPort } from "../system/address.js";
import { versionOf, whatIsMissing } from "../system/commands.js";

const IDLE_TIMEOUT_SECONDS = 600;
const password = randomBytes(16).toString("hex");

function shared({ host, port }) {
  return ["-s", host, "-p", port, "-k", password, "-t", IDLE_TIMEOUT_SECONDS, "--no-delay"];
}

export const shadowsocks = {
  name: "shadowsocks",
  whyNot: () => whatIsMissing({ "ss-server": "shadowsocks-libev", "ss-tunnel": "shadowsocks-libev" }),
  version: () => versionOf(["ss-server", "-h"]),
  server: ({ listen }) => ["ss-server", ...shared(listen)],
  client({ listen, remote, target }) {
    return ["ss-tunnel", ...shared(remote), "-b", listen.host, "-l", listen.port, "-L", hostPort(target)];
  },
};
