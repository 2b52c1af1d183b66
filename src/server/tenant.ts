import { AccessControl, type Refusable } from "../access/access-control.js";
import { keyIdentity } from "../crypto/key.js";
import { Resolver } from "../net/resolver.js";
import { RateLimit, type Rates } from "../protocol/congestion/rate-limit.js";
import { Budget } from "../protocol/memory/budget.js";
import { SessionTable } from "../protocol/session-table.js";
import type { Multiplexer } from "../protocol/streams/multiplexer.js";
import { Account } from "../role/account.js";
import type { Platform } from "../role/platform.js";
import type { Reporter, Subject } from "../role/reporter.js";
import { resize, shedWhenOverrun } from "../role/shed.js";
import type { ServerPlatform } from "./platform.js";
import type { KeySettings, ServerSettings } from "./settings.js";

export interface TenantOptions {
  platform: Platform;
  reporter: Reporter;
  /** The process's. */
  budget: Budget;
  settings(): ServerSettings;
  onSession(tenant: Tenant, mux: Multiplexer): void;
}

/** All that a server keeps for one key: what it may reach, its sessions, and its share of memory and bandwidth. */
export class Tenant extends AccessControl {
  readonly key: Buffer;
  readonly member: true | undefined;
  readonly account: Account;
  readonly budget: Budget;
  readonly table: SessionTable;
  readonly #rates: Rates;

  constructor({ name, key, member, policy }: KeySettings, options: TenantOptions) {
    super(policy, Resolver.forPeerNames(), () => this.account.streams.keys());
    const { platform, reporter, settings, onSession } = options;
    const { clock } = platform;
    this.key = key;
    this.member = member;
    this.budget = new Budget(settings().maxBuffer, options.budget);
    this.#rates = { send: new RateLimit(clock), receive: new RateLimit(clock) };
    this.account = new Account(name, { clock, reporter, budget: this.budget, rates: this.#rates, settings });
    shedWhenOverrun(this.budget, () => [this.account]);
    this.table = new SessionTable({
      context: () => this.account.sessionContext(settings().maxCoverRate),
      maxSessions: () => settings().maxSessions,
      onSession: (mux) => onSession(this, mux),
      onFull: () => reporter.refuseConnection("session_limit", { peer: this.account.name }),
    });
  }

  configure({ name, policy, maxRate }: KeySettings, maxBuffer: number): void {
    this.account.name = name;
    this.setPolicy(policy);
    this.#rates.send.rate = this.#rates.receive.rate = maxRate;
    resize(this.budget, maxBuffer);
  }
}

/** A name for a key that no other has, and that gives no shared key away. */
export function idOf({ key, member }: { key: Buffer; member?: true | undefined }): string {
  return member ? `member ${key.toString("hex")}` : keyIdentity(key);
}

/** A stream that a client has opened, with all that serving it takes. */
export interface Call extends Refusable {
  platform: ServerPlatform;
  tenant: Tenant;
  mux: Multiplexer;
  subject: Subject;
}
