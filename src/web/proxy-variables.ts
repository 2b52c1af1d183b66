import { parseBlock, parseIp } from "../net/ip.js";
import { canonicalName } from "../net/rule.js";
import type { Endpoint } from "../protocol/endpoint.js";

/** The variable that names the proxy for a web server, unless there is none or NO_PROXY exempts the server. */
export function proxyVariable(server: Endpoint, secure: boolean): string | undefined {
  const exemptions = process.env[firstSet("no_proxy") ?? "no_proxy"]?.match(/[^,\s]+/g) ?? [];
  if (exemptions.some((entry) => exempts(entry, server))) return undefined;
  return firstSet(secure ? "https_proxy" : "http_proxy", "all_proxy");
}

/** The lower-case spelling of a variable wins. */
function firstSet(...names: string[]): string | undefined {
  return names.flatMap((name) => [name, name.toUpperCase()]).find((name) => process.env[name]);
}

/** An entry is an address, a CIDR block, a domain or `*suffix`, with an optional port. */
function exempts(entry: string, { host, port }: Endpoint): boolean {
  const [, pattern = entry, onlyPort] = /^(\[.*\]|[^:]+):(\d+)$/.exec(entry) ?? [];
  if (onlyPort !== undefined && Number(onlyPort) !== port) return false;

  const block = parseBlock(pattern.replace(/[[\]]/g, ""));
  const ip = parseIp(host.replace(/%.*/, ""));
  if (block !== undefined) return ip?.kind() === block.base.kind() && ip.match(block.base, block.bits);

  const [name, suffix] = [canonicalName(host), canonicalName(pattern)];
  if (suffix.startsWith("*")) return name.endsWith(suffix.slice(1));
  if (suffix.startsWith(".")) return `.${name}`.endsWith(suffix);
  return ip === undefined && `.${name}`.endsWith(`.${suffix}`);
}
