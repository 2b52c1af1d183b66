import type { Target } from "../net/address.js";
import { formatRule, parseRule, type ReverseRule } from "../net/rule.js";
import type { Endpoint } from "../protocol/endpoint.js";
import type { Policy } from "./rules.js";

/** A policy as one generation of a process sends it to another. */
export interface PolicyJson {
  targets: [string, Target][];
  udpTargets: [string, Endpoint][];
  services: string[];
  allow: string[];
  allowReverse: ReverseRule[];
  allowBind: boolean;
  allowSite: string[];
  allowPublish: string[];
}

export function policyToJson(policy: Policy): PolicyJson {
  return {
    ...policy,
    targets: [...policy.targets],
    udpTargets: [...policy.udpTargets],
    services: [...policy.services],
    allow: policy.allow.map(formatRule),
    allowSite: [...policy.allowSite],
    allowPublish: [...policy.allowPublish],
  };
}

export function policyFromJson(json: PolicyJson): Policy {
  return {
    ...json,
    targets: new Map(json.targets),
    udpTargets: new Map(json.udpTargets),
    services: new Set(json.services),
    allow: json.allow.map(parseRule),
    allowSite: new Set(json.allowSite),
    allowPublish: new Set(json.allowPublish),
  };
}
