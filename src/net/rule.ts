import { badConfig, notA } from "../errors.js";
import { isHost, parsePort, splitHost } from "./address.js";
import { type Ip, parseBlock, parseIp } from "./ip.js";

export interface PortRange {
  from: number;
  to: number;
}

export type HostPattern =
  | { kind: "name"; name: string }
  | { kind: "suffix"; suffix: string }
  | { kind: "block"; base: Ip; bits: number }
  | { kind: "public" };

/** What `--allow` says. */
export interface Rule {
  host: HostPattern;
  ports: PortRange;
}

/** What `--allow-reverse` says. Without a host, it allows loopback only. */
export interface ReverseRule {
  host: string | undefined;
  ports: PortRange;
  udp?: boolean;
}

/** Names compare without case and without a final dot. */
export function canonicalName(name: string): string {
  return name.toLowerCase().replace(/\.$/, "");
}

export function parseRule(text: string): Rule {
  if (text === "public") return { host: { kind: "public" }, ports: parsePorts("*") };
  const { text: bare, transport } = splitTransport(text);
  if (transport !== undefined) throw badConfig(`a rule covers TCP and UDP alike (write ${bare})`);
  // An IPv6 block may be written `[fd00::/8]:22` or `[fd00::]/8:22`.
  const [host, ports] = splitHost(text.replace(/\](\/\d+):/, "$1]:"));
  if (host === undefined) {
    throw badConfig(`the rule ${JSON.stringify(text)} needs a host and ports (write HOST:PORTS, or public)`);
  }
  return { host: parseHostPattern(host), ports: parsePorts(ports) };
}

export function parseReverseRule(given: string): ReverseRule {
  const { text, transport } = splitTransport(given);
  const [host, ports] = splitHost(text);
  const rule = { host: host === undefined ? undefined : parseBindHost(host), ports: parsePorts(ports) };
  return transport === "udp" ? { ...rule, udp: true } : rule;
}

export function formatRule({ host, ports }: Rule): string {
  return `${formatHostPattern(host)}:${formatPorts(ports)}`;
}

export function formatReverseRule({ host, ports, udp }: ReverseRule): string {
  return `${formatPorts(ports)}${udp ? "/udp" : ""} on ${host === undefined ? "loopback" : `${host} or loopback`}`;
}

/** Takes off an ending of `/udp` or `/tcp`. */
export function splitTransport(given: string): { text: string; transport: "udp" | "tcp" | undefined } {
  const [, text = given, ending] = /^(.*)\/(udp|tcp)$/i.exec(given) ?? [];
  return { text, transport: ending?.toLowerCase() as "udp" | "tcp" | undefined };
}

/** A reverse forward binds an address, never a name: what it exposes must not depend on DNS. */
export function parseBindHost(host: string): string {
  if (host === "*") return "0.0.0.0";
  const ip = host.toLowerCase() === "localhost" ? "127.0.0.1" : parseIp(host)?.toString();
  if (ip === undefined || !isHost(ip)) {
    throw notA("an IP address", host, "0.0.0.0 means all IPv4 interfaces");
  }
  return ip;
}

export function parsePorts(text: string): PortRange {
  if (text === "*") return { from: 0, to: 65_535 };
  const range = /^(\d+)-(\d+)$/.exec(text);
  const from = parsePort(range?.[1] ?? text);
  const to = parsePort(range?.[2] ?? text);
  if (from > to) throw badConfig(`the port range ${text} runs backwards (write LOW-HIGH)`);
  return { from, to };
}

function formatPorts({ from, to }: PortRange): string {
  return from === to ? String(from) : to - from === 65_535 ? "*" : `${from}-${to}`;
}

function formatHostPattern(host: HostPattern): string {
  switch (host.kind) {
    case "name":
      return host.name;
    case "suffix":
      return `*${host.suffix}`;
    case "block":
      return host.base.kind() === "ipv6" ? `[${host.base}/${host.bits}]` : `${host.base}/${host.bits}`;
    default:
      return host.kind;
  }
}

function parseHostPattern(text: string): HostPattern {
  if (text === "public") return { kind: "public" };

  const block = parseBlock(text);
  if (block !== undefined) return { kind: "block", ...block };

  const wildcard = text.startsWith("*.");
  const name = canonicalName(wildcard ? text.slice(2) : text);
  // A last label that is a number would let the rule match an address that is spelled like a name.
  if (isHost(name) && !name.includes(":") && !/(^|\.)(\d+|0x[\da-f]*)$/.test(name)) {
    return wildcard ? { kind: "suffix", suffix: `.${name}` } : { kind: "name", name };
  }
  throw notA("a host", text, "use a name, *.suffix, an address, a CIDR block or public");
}
