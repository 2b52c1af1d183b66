import type { Grants } from "../access/grants.js";
import { hasOwnRules } from "../config/clients.js";
import type { Option } from "../config/option.js";
import { showTarget } from "../config/routes.js";
import { INVITATION, POLICY, SERVER } from "../config/schema.js";
import { checkTargets } from "../config/settings.js";
import { type Given, type Place, validate } from "../config/validate.js";
import { formatAddress } from "../net/address.js";
import { formatRule } from "../net/rule.js";
import { encodeRemotes } from "./token.js";
import type { ListedKey } from "./types.js";

const RULES = { ...POLICY, maxRate: SERVER.maxRate };

/** A member's rules, which mean what they do in an entry of `clients`. */
export interface Rules {
  /** What the list keeps. */
  written: Given;
  policy: Grants | undefined;
  maxRate: number | undefined;
}

/** All that an invitation was asked for with. Durations are in milliseconds. */
export interface Terms {
  rules: Rules;
  remotes: string[];
  valid: number;
  expires: number | undefined;
}

export function parseRules(written: Given, place: Place): Rules {
  const { maxRate, ...policy } = validate(RULES, written, place);
  checkTargets(policy);
  return { written, policy: hasOwnRules(written) ? policy : undefined, maxRate };
}

export function parseTerms(given: Given, place: Place): Terms {
  const { valid, expires } = validate(INVITATION, given, place);
  const { remote, valid: _valid, expires: _expires, ...rules } = given;
  return { rules: parseRules(rules, place), remotes: parseRemotes(remote, place), valid, expires };
}

/** Each remote as a text of its own, with its login and query. */
export function parseRemotes(remote: unknown, place: Place): string[] {
  const parse = (text: string): string => {
    INVITATION.remote.parse(text);
    // A line break separates a token's remotes, and a URL ignores one.
    return text.replace(/[\t\n\r]/g, "");
  };
  const option = { ...INVITATION.remote, parse } satisfies Option;
  const texts = validate({ remote: option }, { remote }, place).remote;
  const remotes = [...new Map(texts.map((text) => [showRemote(text), text])).values()];
  encodeRemotes(remotes);
  return remotes;
}

/** Without its login and query. */
export function showRemote(text: string): string {
  return formatAddress(INVITATION.remote.parse(text));
}

/** `maxRate` is in bytes a second. */
export function showRules(grants: Grants, maxRate: number | undefined): ListedKey["rules"] {
  return {
    forward: grants.forward.map(({ name, target, udp }) => {
      return [name, target && showTarget(target)].filter(Boolean).join("=") + (udp ? "/udp" : "");
    }),
    allow: grants.allow.map(formatRule),
    allowReverse: grants.allowReverse.map(({ host, ports: { from, to }, udp }) => {
      const prefix = host === undefined ? "" : host.includes(":") ? `[${host}]:` : `${host}:`;
      return `${prefix}${from === to ? from : `${from}-${to}`}${udp ? "/udp" : ""}`;
    }),
    allowBind: grants.allowBind,
    allowSite: [...grants.allowSite],
    allowPublish: [...grants.allowPublish],
    maxRate: maxRate === undefined || maxRate === Infinity ? null : `${(maxRate * 8) / 1e6}Mbit`,
  };
}
