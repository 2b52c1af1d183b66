import { encodeText, readText } from "../endpoint.js";
import { FieldReader, uint } from "../fields.js";

/** A kind's place in this list, counted from 1, is its code on the wire, so the list only grows. */
const KINDS = ["tcp", "udp", "service", "may_offer_site", "may_publish"] as const;
const Flag = { proxy: 1, bind: 2, reverse: 4 } as const;

/** What one key may do on a server: the answer to a `targets` request. It holds no address. */
export interface Targets {
  /** The default target has the empty name. */
  targets: { name: string; kind: "tcp" | "udp" | "service" }[];
  /** Whether it may choose targets of its own, use SOCKS BIND, and open ports on the server. */
  proxy: boolean;
  bind: boolean;
  reverse: boolean;
  /** The sites and the services that it may offer. */
  sites: string[];
  publish: string[];
}

export function encodeTargets({ targets, proxy, bind, reverse, sites, publish }: Targets): Buffer {
  const entry = (kind: (typeof KINDS)[number], name: string): Buffer[] => [
    uint(1, KINDS.indexOf(kind) + 1),
    encodeText(name),
  ];
  return Buffer.concat([
    uint(1, (proxy ? Flag.proxy : 0) | (bind ? Flag.bind : 0) | (reverse ? Flag.reverse : 0)),
    ...targets.flatMap(({ kind, name }) => entry(kind, name)),
    ...sites.flatMap((name) => entry("may_offer_site", name)),
    ...publish.flatMap((name) => entry("may_publish", name)),
    uint(1, 0),
  ]);
}

/** Flags and kinds from a later release are ignored. */
export function decodeTargets(bytes: Buffer): Targets {
  const fields = new FieldReader(bytes);
  const flags = fields.uint(1);
  const has = (flag: number): boolean => (flags & flag) !== 0;
  const [proxy, bind, reverse] = [has(Flag.proxy), has(Flag.bind), has(Flag.reverse)];
  const all: Targets = { targets: [], proxy, bind, reverse, sites: [], publish: [] };
  for (let code = fields.uint(1); code !== 0; code = fields.uint(1)) {
    const [kind, name] = [KINDS[code - 1], readText(fields)];
    if (kind === "may_offer_site") all.sites.push(name);
    else if (kind === "may_publish") all.publish.push(name);
    else if (kind !== undefined) all.targets.push({ name, kind });
  }
  return all;
}
