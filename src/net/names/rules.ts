import { readFileSync, statSync } from "node:fs";
import { isIP } from "node:net";
import { hostname } from "node:os";
import ipaddr from "ipaddr.js";
import { canonicalName } from "../rule.js";

/** The sources of nsswitch.conf that only add names which DNS does not have, each with its action. */
const ADDING_SOURCES = /\b(myhostname|mymachines|mdns[46]?(_minimal)?)\b\s*(\[.*?\])?/g;
/** The name server through which systemd-resolved gives the answers of the `resolve` source. */
const RESOLVED_STUB = "127.0.0.53";
/** Options of resolv.conf that change the answers, and that the client in dns.ts lacks. */
const UNSUPPORTED_OPTIONS = ["use-vc", "no-aaaa", "no-tld-query"];
const MAX_SERVERS = 3;

/** How this machine looks names up. */
export interface NameRules {
  /** The hosts file, if it comes ahead of DNS. */
  hosts: Map<string, string[]>;
  /**
   * Who knows the names that `hosts` lacks. "dns": the name servers alone. "dns_first": the system knows some
   * more. "system_first": it may know better, as with a VPN's own zones. "system": it does not use DNS.
   */
  source: "dns" | "dns_first" | "system_first" | "system";
  /** The empty domain stands for the name as it is. */
  search: string[];
  /** A name with this many dots is tried as it is before the search list. */
  ndots: number;
  /** For one try at one name server, in milliseconds. */
  timeout: number;
  tries: number;
  /** Where there is no list, Node finds the system's. */
  servers: string[] | undefined;
}

interface ResolvConf extends Pick<NameRules, "search" | "ndots" | "timeout" | "tries"> {
  servers: string[];
  /** Whether it asks for something that only the system's own client can do. */
  needsSystem: boolean;
}

const readHosts = followFile(
  process.platform === "win32" ? `${process.env.SystemRoot}\\System32\\drivers\\etc\\hosts` : "/etc/hosts",
  parseHosts,
);
const readResolvConf = followFile("/etc/resolv.conf", (text) =>
  parseResolvConf(text, process.env, hostname()),
);
const readNsswitch = followFile("/etc/nsswitch.conf", hostsLine);

/** The rules as the files stand now. Only on Linux do the files hold all of them. */
export function systemRules(): NameRules {
  if (process.platform === "linux") return rulesOf(readNsswitch(), readHosts(), readResolvConf());
  return { ...readResolvConf(), hosts: readHosts(), source: "system_first", servers: undefined };
}

/** `sources` is the `hosts` line of nsswitch.conf. Any order or action but the usual ones is left to the system. */
export function rulesOf(sources: string, hosts: NameRules["hosts"], conf: ResolvConf): NameRules {
  const main = sources.replace(ADDING_SOURCES, "").replace(/\s+/g, " ").trim();
  const usual =
    conf.servers[0] === RESOLVED_STUB
      ? /^(files )?(resolve( ?\[.*?\])?( files)?( dns)?|dns)$/
      : /^(files )?dns$/;
  let source: NameRules["source"] = main === sources ? "dns" : "dns_first";
  if (!/\b(dns|resolve)\b/.test(main) || /^files ?\[NOTFOUND=return\]/i.test(main)) source = "system";
  else if (conf.needsSystem || !usual.test(main)) source = "system_first";
  else if (main.includes("resolve")) source = "dns_first";
  // systemd-resolved reads the hosts file itself.
  return { ...conf, source, hosts: /^(files|resolve)\b/.test(main) ? hosts : new Map() };
}

/** The sources that nsswitch.conf gives for host names. */
export function hostsLine(text: string): string {
  const lines = [...text.matchAll(/^[ \t]*hosts[ \t:]+([^#\n]*)/gm)];
  return wordsOf(lines.at(-1)?.[1] ?? "files dns").join(" ");
}

export function parseHosts(text: string): NameRules["hosts"] {
  const hosts = new Map<string, string[]>();
  for (const line of text.split("\n")) {
    const [address = "", ...names] = wordsOf(line.replace(/#.*/s, ""));
    if (isIP(address) === 0 || address.includes("%")) continue;
    for (const name of names.map(canonicalName)) {
      if (!hosts.get(name)?.push(address)) hosts.set(name, [address]);
    }
  }
  return hosts;
}

/** The defaults, the caps and the two variables are those of resolv.conf(5). Untidy lines are read as glibc reads them. */
export function parseResolvConf(text: string, env: NodeJS.ProcessEnv, ownName: string): ResolvConf {
  let search = /\.(.+)/.exec(ownName)?.slice(1) ?? [];
  const listed: string[] = [];
  const options: string[] = [];
  for (const line of text.split("\n")) {
    const [keyword, ...values] = wordsOf(line);
    const [first] = values;
    if (first === undefined || /^\s/.test(line)) continue;
    if (keyword === "search") search = values;
    else if (keyword === "domain") search = [first];
    else if (keyword === "options") options.push(...values);
    else if (keyword === "nameserver" && ipaddr.isValid(first))
      listed.push(
        ipaddr
          .parse(first)
          .toString()
          .replace(/^0\.0\.0\.0$/, "127.0.0.1"),
      );
  }
  if (env.LOCALDOMAIN !== undefined) search = wordsOf(env.LOCALDOMAIN);
  options.push(...wordsOf(env.RES_OPTIONS ?? ""));

  const option = (name: string, usual: number, least: number, most: number): number => {
    const given = options.findLast((word) => word.startsWith(`${name}:`))?.slice(name.length + 1);
    return given === undefined ? usual : Math.max(least, Math.min(Number.parseInt(given, 10) || 0, most));
  };
  const inUse = listed.slice(0, MAX_SERVERS);
  // Node cannot be given a server with an IPv6 zone.
  const servers = inUse.filter((server) => !server.includes("%"));
  return {
    search: search.map(canonicalName),
    ndots: option("ndots", 1, 0, 15),
    timeout: option("timeout", 5, 1, 30) * 1000,
    tries: option("attempts", 2, 1, 5),
    servers: listed.length > 0 ? servers : ["127.0.0.1"],
    needsSystem: servers.length < inUse.length || options.some((word) => UNSUPPORTED_OPTIONS.includes(word)),
  };
}

/** The names to ask DNS for, in order. */
export function candidates(name: string, { search, ndots }: Pick<NameRules, "search" | "ndots">): string[] {
  if (name.endsWith(".")) return [name];
  const searched = search.map((domain) => (domain === "" ? name : `${name}.${domain}`));
  return [...new Set(name.split(".").length > ndots ? [name, ...searched] : [...searched, name])];
}

function wordsOf(line: string): string[] {
  return line.match(/\S+/g) ?? [];
}

/** Parses a file again only when it has changed. One that cannot be read counts as empty. */
function followFile<Parsed>(path: string, parse: (text: string) => Parsed): () => Parsed {
  let known: { version: string; parsed: Parsed } | undefined;
  return () => {
    try {
      const { ino, size, ctimeMs } = statSync(path);
      const version = `${ino} ${size} ${ctimeMs}`;
      if (known?.version !== version) known = { version, parsed: parse(readFileSync(path, "utf8")) };
      return known.parsed;
    } catch {
      return parse("");
    }
  };
}
