import { isHost } from "../net/address.js";
import type { Locate } from "../net/dial.js";
import type { Resolver } from "../net/resolver.js";
import type { Rule } from "../net/rule.js";
import type { Endpoint } from "../protocol/endpoint.js";
import type { Reason } from "../protocol/streams/reasons.js";
import type { Stream } from "../protocol/streams/stream.js";
import { type Destination, type Policy, permitsAll, permitted, worthResolving } from "./rules.js";

/** True if a policy allows a stream, and otherwise the reason for which it would refuse it. */
export type Condition<Rules = Policy> = (policy: Rules) => true | Reason;

/** A stream, and how to refuse it with a report. */
export interface Refusable {
  stream: Stream;
  refuse(reason: Reason): void;
}

/** Judges what a peer asks for, and judges its open streams again whenever the policy changes. */
export class AccessControl<Rules extends { allow: Rule[] } = Policy> {
  #policy: Rules;
  readonly #resolver: Resolver;
  readonly #streams: () => Iterable<Stream>;
  readonly #conditions = new WeakMap<Stream, { condition: Condition<Rules>; refuse: Refusable["refuse"] }>();

  /** A `resolver` of its own keeps this peer's stalled names from holding up another's. */
  constructor(policy: Rules, resolver: Resolver, streams: () => Iterable<Stream>) {
    this.#policy = policy;
    this.#resolver = resolver;
    this.#streams = streams;
  }

  get policy(): Rules {
    return this.#policy;
  }

  /** Streams that the new policy would not have allowed are refused after all. */
  setPolicy(policy: Rules): void {
    this.#policy = policy;
    for (const stream of this.#streams()) {
      const terms = this.#conditions.get(stream);
      if (terms === undefined || stream.failure !== undefined) continue;
      const verdict = terms.condition(policy);
      if (verdict !== true) terms.refuse(verdict);
    }
  }

  /** Keeps a stream open only for as long as the policy meets the condition. */
  allowWhile({ stream, refuse }: Refusable, condition: Condition<Rules>): void {
    this.#conditions.set(stream, { condition, refuse });
  }

  /** Keeps a stream to a target of the peer's choice open only while all these addresses of it are permitted. */
  allowWhilePermitted(call: Refusable, target: Endpoint, addresses: string[]): void {
    this.allowWhile(call, ({ allow }) => permitsAll(allow, target, addresses) || "not_allowed");
  }

  /** Resolves a host of the peer's choice, and gives the addresses that the rules permit. */
  locate(destination: Destination, done: (result: string[] | Reason) => void): (() => void) | undefined {
    if (!isHost(destination.host) || !worthResolving(this.#policy.allow, destination)) {
      done("not_allowed");
      return undefined;
    }
    return this.#resolver.resolve(destination.host, (resolved) => {
      if (typeof resolved === "string") return done(resolved);
      const addresses = permitted(this.#policy.allow, destination, resolved);
      done(addresses.length > 0 ? addresses : "not_allowed");
    });
  }

  /** For a dial: `locate`, and then `allowWhilePermitted` for what it found. */
  locator(call: Refusable, target: Endpoint): Locate {
    return (_host, done) =>
      this.locate(target, (result) => {
        if (typeof result !== "string") this.allowWhilePermitted(call, target, result);
        done(result);
      });
  }
}
