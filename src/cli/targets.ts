import { createClient } from "../api/create.js";
import type { ClientOptions } from "../api/types.js";
import type { Given } from "../config/validate.js";
import type { Targets } from "../protocol/streams/targets.js";
import { Exit } from "./exit.js";
import { printLines } from "./output.js";
import { gather } from "./sources.js";
import { asciiJson, table } from "./table.js";

/** A config file may be that of a running client, whose ports are not ours to open. */
const NO_PORTS = Object.fromEntries(
  ["listen", "socks", "socksAuthFile", "reverse", "site", "publish", "stdio", "admin"].map((name) => [
    name,
    undefined,
  ]),
);

/** `tunnel targets`. */
export async function showTargets(flags: Given): Promise<number> {
  const { options } = await gather("client", flags, process.env);
  const client = await createClient({ ...options, ...NO_PORTS, logLevel: "silent" } as ClientOptions);
  try {
    const targets = await client.targets();
    await printLines(flags.json ? [asciiJson(targets)] : targetLines(targets));
  } finally {
    await client.close({ timeoutMs: 0 });
  }
  return Exit.clean;
}

export function targetLines({ targets, proxy, bind, reverse, sites, publish }: Targets): string[] {
  const rows = targets.map(({ name, kind }) => [name || "(default)", kind]);
  const may = (allowed: boolean): string => (allowed ? "yes" : "no");
  return [
    ...(rows.length > 0 ? table([["TARGET", "KIND"], ...rows]) : ["no named targets"]),
    "",
    `may proxy: ${may(proxy)}${bind ? ", with SOCKS BIND" : ""}`,
    `may open ports: ${may(reverse)}`,
    ...(sites.length > 0 ? [`may offer the sites: ${sites.join(", ")}`] : []),
    ...(publish.length > 0 ? [`may publish: ${publish.join(", ")}`] : []),
  ];
}
