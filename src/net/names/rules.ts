import { readFileSync, statSync } from "node:fs";
import { isIP } from "node:net";
import { hostname } from "node:os";
import { canonicalName } from "../rule.js";

/** The sources of nsswitch.conf that add names which DNS does not have, and never answer otherwise than it. */
const ADDING_SOURCES = /^(resolve|myhostname|mymachines|mdns[46]?(_minimal)?)$/;

/** How this machine looks names up. */
export interface NameRules {
  hosts: Map<string, string[]>;
  /**
   * Who knows the names that `hosts` lacks. "dns": the name servers alone. "dns_first": the system knows some
   * more. "system_first": it may know better, as with a VPN's own zones. "system": it does not use DNS.
   */
  source: "dns" | "dns_first" | "system_first" | "system";
  search: string[];
  /** A name with this many dots is tried as it is before the search list. */
  ndots: number;
  /** For one try at one name server, in milliseconds. */
  timeout: number;
  tries: number;
  /** In place of those that the system lists. */
  servers?: string[];
}

const readHosts = followFile(
  process.platform === "win32" ? `${process.env.SystemRoot}\\System32\\drivers\\etc\\hosts` : "/etc/hosts",
  parseHosts,
);
const readResolvConf = followFile("/etc/resolv.conf", (text) =>
  parseResolvConf(text, process.env, hostname()),
);
const readNsswitch = followFile("/etc/nsswitch.conf", parseNsswitch);

/** As the files stand now. Only on Linux do they tell the whole story. */
export function systemRules(): NameRules {
  const source = process.platform === "linux" ? readNsswitch() : "system_first";
  return { hosts: readHosts(), source, ...readResolvConf() };
}

export function parseHosts(text: string): NameRules["hosts"] {
  const hosts = new Map<string, string[]>();
  for (const [address = "", ...names] of linesOf(text)) {
    for (const name of isIP(address) ? names.map(canonicalName) : []) {
      hosts.set(name, [...(hosts.get(name) ?? []), address]);
    }
  }
  return hosts;
}

/** The defaults, the caps and the two variables are those of resolv.conf(5). */
export function parseResolvConf(
  text: string,
  env: NodeJS.ProcessEnv,
  ownName: string,
): Pick<NameRules, "search" | "ndots" | "timeout" | "tries"> {
  let search = /\.(.+)/.exec(ownName)?.slice(1) ?? [];
  const options: string[] = [];
  const overrides = `options ${env.RES_OPTIONS ?? ""}\n${env.LOCALDOMAIN === undefined ? "" : `search ${env.LOCALDOMAIN}`}`;
  for (const [keyword, ...values] of linesOf(`${text}\n${overrides}`)) {
    if (keyword === "search" || keyword === "domain") search = values;
    else if (keyword === "options") options.unshift(...values.reverse());
  }
  const option = (name: string, usual: number, least: number, most: number): number => {
    const given = Number(options.find((word) => word.startsWith(`${name}:`))?.slice(name.length + 1));
    return Number.isInteger(given) ? Math.max(least, Math.min(given, most)) : usual;
  };
  return {
    search: search.map(canonicalName).filter((domain) => domain !== ""),
    ndots: option("ndots", 1, 0, 15),
    timeout: option("timeout", 5, 1, 30) * 1000,
    tries: option("attempts", 2, 1, 5),
  };
}

export function parseNsswitch(text: string): NameRules["source"] {
  const line = linesOf(text.replace(/\[.*?\]|:/g, " ")).find(([database]) => database === "hosts");
  const sources = line?.slice(1) ?? ["files", "dns"];
  if (!sources.includes("dns") && !sources.includes("resolve")) return "system";
  const others = sources.filter((source) => source !== "files" && source !== "dns");
  if (!others.every((source) => ADDING_SOURCES.test(source))) return "system_first";
  return others.length > 0 ? "dns_first" : "dns";
}

/** The names to ask DNS for, in order. */
export function candidates(name: string, { search, ndots }: Pick<NameRules, "search" | "ndots">): string[] {
  if (name.endsWith(".")) return [name];
  const searched = search.map((domain) => `${name}.${domain}`);
  return name.split(".").length > ndots ? [name, ...searched] : [...searched, name];
}

function linesOf(text: string): string[][] {
  return text.split("\n").map((line) =>
    line
      .replace(/[#;].*/, "")
      .trim()
      .split(/\s+/),
  );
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
