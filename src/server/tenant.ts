import { isHost } from "../net/address.js";
import type { Resolver } from "../net/resolver.js";
import type { Multiplexer } from "../protocol/streams/multiplexer.js";
import type { Reason } from "../protocol/streams/reasons.js";
import type { Stream } from "../protocol/streams/stream.js";
import type { Account } from "../role/account.js";
import type { Platform } from "../role/platform.js";
import type { Subject } from "../role/reporter.js";
import { type Destination, type Policy, permitted, worthResolving } from "./access.js";

/** True if a policy allows a stream, and otherwise the reason for which it would refuse it. */
export type Condition = (policy: Policy) => true | Reason;

/** One key's standing on the server: its account, and what it may reach. */
export class Tenant {
  readonly account: Account;
  #policy: Policy;
  /** Each key has its own, so that its stalled names do not hold up another's. */
  readonly #resolver: Resolver;
  readonly #conditions = new WeakMap<Stream, { condition: Condition; subject: Subject }>();

  constructor(policy: Policy, account: Account, resolver: Resolver) {
    this.account = account;
    this.#policy = policy;
    this.#resolver = resolver;
  }

  get policy(): Policy {
    return this.#policy;
  }

  /** Streams that the new policy would not have allowed are refused after all. */
  setPolicy(policy: Policy): void {
    this.#policy = policy;
    for (const stream of this.account.streams.keys()) {
      const terms = this.#conditions.get(stream);
      if (terms === undefined || stream.failure !== undefined) continue;
      const verdict = terms.condition(policy);
      if (verdict !== true) this.account.refuse(stream, verdict, terms.subject);
    }
  }

  /** Keeps a stream open only for as long as the policy meets the condition. */
  allowWhile({ stream, subject }: Pick<Call, "stream" | "subject">, condition: Condition): void {
    this.#conditions.set(stream, { condition, subject });
  }

  /** Resolves a host of the client's choice, and gives the addresses that the rules permit. */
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
}

/** A stream that a client has opened, with all that serving it takes. */
export interface Call {
  platform: Platform;
  tenant: Tenant;
  mux: Multiplexer;
  stream: Stream;
  subject: Subject;
  refuse(reason: Reason): void;
}
