import { readVariable } from "../config/environment.js";
import { readConfigFile } from "../config/file.js";
import { flagOf, SHARED } from "../config/schema.js";
import { type Given, validate } from "../config/validate.js";
import { badConfig } from "../errors.js";
import type { Address } from "../net/address.js";
import { configPath } from "./sources.js";
import { type Report, reportLines } from "./status-text.js";
import { askTunnel, findTunnels, whereLooked } from "./tunnels.js";

/** How long a control socket may take to answer, in milliseconds. */
const DEADLINE = 5000;

/** Asks one tunnel for its status, with up to this many of its streams. */
export type StatusSource = (streams: number) => Promise<Report>;

/** The admin endpoints that were given, or else the control sockets. */
export async function statusSources(flags: Given): Promise<StatusSource[]> {
  const chosen = (flags.name ?? flags.control) !== undefined;
  if (chosen && flags.admin !== undefined)
    throw badConfig("--admin already says which tunnel to ask (give only that)");
  const addresses = chosen ? [] : await adminAddresses(flags);
  if (addresses.length > 0) {
    const { askAdmin } = await import("./admin-client.js");
    return addresses.map((address) => (streams) => askAdmin(address, streams > 0, reportLines));
  }
  // Having nothing to ask is a mistake in the command line.
  const tunnels = await findTunnels(flags).catch((error: Error) => Promise.reject(badConfig(error.message)));
  if (tunnels.length === 0)
    throw badConfig(`no tunnel is running ${whereLooked(flags, "give --admin ADDRESS")}`);
  return tunnels.map((tunnel) => async (streams) => {
    const found = await askTunnel<Report>(tunnel, { command: "status", streams }, { timeoutMs: DEADLINE });
    return { ...found, name: tunnel.name, ...(tunnel.pid && { pid: tunnel.pid }) };
  });
}

/** A config file can give each role its own. */
async function adminAddresses(flags: Given): Promise<Address[]> {
  const path = configPath(flags, process.env);
  const direct = flags.admin ?? readVariable("admin", process.env);
  const file = direct === undefined && path !== undefined ? await readConfigFile(path) : undefined;
  const given = new Set([direct, file?.options.server.admin, file?.options.client.admin]);
  return [...given].flatMap((admin) => validate(SHARED, { admin }, flagOf).admin ?? []);
}
