import { randomBytes } from "node:crypto";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { versionOf, whatIsMissing } from "../system/commands.js";

const MAX_CONNECTIONS = 10_000; // The default is 100.

const bracketed = ({ host, port }) => `[${host}]:${port}`;

function role(mode, folder, from, to) {
  const route = ["-s", bracketed(from), "-t", bracketed(to)];
  return ["spiped", mode, "-F", ...route, "-k", join(folder, "key"), "-n", MAX_CONNECTIONS];
}

export const spiped = {
  name: "spiped",
  backlog: 10,
  whyNot: () => whatIsMissing({ spiped: "spiped" }),
  version: () => versionOf(["spiped", "-v"]),
  prepare: (folder) => writeFileSync(join(folder, "key"), randomBytes(32)),
  server: ({ folder, listen, target }) => role("-d", folder, listen, target),
  client: ({ folder, listen, remote }) => role("-e", folder, listen, remote),
};
