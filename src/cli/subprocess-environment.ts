import type { BoundAddress } from "../api/types.js";
import type { Environment } from "../config/environment.js";
import { formatAddress } from "../net/address.js";

/** A port of `--listen` or `--socks`, as the command behind `--` is told of it. */
export type PortUse = { targetName: string } | "proxy";

const LOOPBACK_OF: Record<string, string> = { "0.0.0.0": "127.0.0.1", "::": "127.0.0.1", "": "127.0.0.1" };

/** The variables of the command behind `--`. `uses` and `addresses` are in one order, and the first port wins. */
export function subprocessEnvironment(
  inherited: Environment,
  uses: PortUse[],
  addresses: readonly BoundAddress[],
): Environment {
  const added: Environment = {};
  for (const [index, { host, port, path }] of addresses.entries()) {
    const use = uses[index];
    if (use === undefined || path !== undefined) continue;
    added.TUNNEL_PORT ??= String(port);
    if (use === "proxy") {
      const address = formatAddress({ host: LOOPBACK_OF[host] ?? host, port });
      for (const [name, scheme] of Object.entries({
        ALL_PROXY: "socks5h",
        HTTP_PROXY: "http",
        HTTPS_PROXY: "http",
      })) {
        added[name] ??= `${scheme}://${address}`;
        added[name.toLowerCase()] = added[name];
      }
    } else if (use.targetName !== "") {
      added[`TUNNEL_PORT_${use.targetName.toUpperCase().replace(/[^A-Z\d]/g, "_")}`] ??= String(port);
    }
  }
  // Windows takes a variable's name in any case.
  const kept = Object.entries(inherited).filter(
    ([name]) => !/^TUNNEL_(KEY|KEY_FILE|IDENTITY|SERVER_KEY)$/i.test(name),
  );
  return { ...Object.fromEntries(kept), ...added };
}
