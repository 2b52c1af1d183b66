import type { Cipher } from "../crypto/cipher.js";
import { fingerprint, keyIdentity } from "../crypto/key.js";
import { type Address, formatAddress } from "../net/address.js";
import { handshakeLimit } from "../net/descriptors.js";
import type { Listener } from "../net/listen.js";
import { Resolver } from "../net/resolver.js";
import type { Origin } from "../protocol/endpoint.js";
import { ServerHandshake } from "../protocol/handshake/server-handshake.js";
import { Budget } from "../protocol/memory/budget.js";
import { SessionTable } from "../protocol/session-table.js";
import type { Multiplexer } from "../protocol/streams/multiplexer.js";
import { RateLimit, type Rates } from "../protocol/streams/rate-limit.js";
import { isUdp, type Request } from "../protocol/streams/request.js";
import type { Stream } from "../protocol/streams/stream.js";
import { Account } from "../role/account.js";
import { describeListener, describeRequest } from "../role/describe.js";
import { Flows } from "../role/flows.js";
import { Role } from "../role/role.js";
import { resize, shedWhenOverrun } from "../role/shed.js";
import type { Logger } from "../role/types.js";
import { serveBind } from "./bind.js";
import { serveConnect, serveForward } from "./connect.js";
import { serveFlow } from "./flows.js";
import { type ServerPlatform, serverPlatform } from "./platform.js";
import { ReversePorts } from "./reverse-ports.js";
import type { KeySettings, ServerSettings } from "./settings.js";
import { type Call, Tenant } from "./tenant.js";
import { serveUdp } from "./udp.js";

interface Holder {
  key: Buffer;
  tenant: Tenant;
  budget: Budget;
  rates: Rates;
  table: SessionTable;
}

/** The server role: admits links under its keys, and hands each stream to whatever serves its kind. */
export class ServerRole extends Role<ServerSettings> {
  protected readonly name = "server";
  protected readonly canServe = true;

  readonly #platform: ServerPlatform;
  readonly #handshake: ServerHandshake<Holder>;
  readonly #reversePorts = new ReversePorts();
  readonly #resolver = new Resolver();
  /** By key identity, so that a reload can tell which keys stay. */
  #holders = new Map<string, Holder>();
  #listeners: Listener[] = [];

  constructor(
    settings: ServerSettings,
    cipher: Cipher,
    log: Logger,
    platform: ServerPlatform = serverPlatform,
  ) {
    super(settings, cipher, log, platform.clock);
    this.#platform = platform;
    this.#handshake = new ServerHandshake({
      clock: platform.clock,
      cipher,
      limits: () => ({
        handshakeTimeout: this.settings.handshakeTimeout,
        maxHandshakes: handshakeLimit(this.settings.maxHandshakes),
      }),
      onVisitor: (visitor) => visitor.holder.table.admit(visitor),
      onRefusal: (reason, link) => this.reporter.refuseConnection(reason, { from: sourceOf(link.origin) }),
    });
    this.#setKeys();
  }

  get addresses(): Address[] {
    return this.#listeners.map(({ address }) => address);
  }

  protected get listening(): string[] {
    return this.addresses.map(formatAddress);
  }

  protected get accounts(): Account[] {
    return [...this.#holders.values()].map(({ tenant }) => tenant.account);
  }

  async start(): Promise<void> {
    this.#listeners = await this.#platform.listenForLinks(
      () => this.settings,
      (link, preamble) => this.#handshake.admit(link, preamble),
    );
    for (const listener of this.#listeners) this.reporter.warnOfTaken(listener);
    const { keys, perClient } = this.settings;
    const whose = perClient
      ? { clients: keys.length }
      : { fingerprint: keys.map(({ key }) => fingerprint(key))[0] };
    for (const address of this.addresses) {
      this.reporter.log.info(
        { ...describeListener(address), backend: this.cipher.name, ...whose },
        "listening",
      );
    }
  }

  async reload(settings: ServerSettings): Promise<void> {
    this.settings = settings;
    this.#setKeys();
  }

  protected async stopAccepting(): Promise<void> {
    for (const listener of this.#listeners) listener.close();
    this.#handshake.close();
    // With the listeners closed, no link can come back to these.
    for (const { session } of this.accounts.flatMap((account) => [...account.sessions])) {
      if (session.state === "detached") session.end("closed");
    }
  }

  #setKeys(): void {
    const { keys, maxBuffer, perClient } = this.settings;
    const before = this.#holders;
    this.#holders = new Map();
    for (const entry of keys) {
      const identity = keyIdentity(entry.key);
      const holder = before.get(identity) ?? this.#newHolder(entry);
      before.delete(identity);
      holder.tenant.account.name = entry.name;
      holder.tenant.setPolicy(entry.policy);
      holder.rates.send.rate = entry.maxRate;
      holder.rates.receive.rate = entry.maxRate;
      resize(holder.budget, perClient ? maxBuffer / 2 : maxBuffer);
      this.#holders.set(identity, holder);
    }
    this.#handshake.setKeys(this.#holders.values());
    for (const { key, tenant } of before.values()) {
      this.reporter.log.info({ peer: tenant.account.name, fingerprint: fingerprint(key) }, "key revoked");
      tenant.account.abort("revoked");
    }
  }

  #newHolder({ name, key, policy }: KeySettings): Holder {
    const { clock } = this.#platform;
    const budget = new Budget(this.settings.maxBuffer, this.budget);
    const rates = { send: new RateLimit(clock), receive: new RateLimit(clock) };
    const account = new Account(name, {
      clock,
      reporter: this.reporter,
      budget,
      rates,
      settings: () => this.settings,
    });
    shedWhenOverrun(budget, () => [account]);
    const tenant = new Tenant(policy, account, new Resolver());
    const table = new SessionTable({
      context: () => account.sessionContext(this.settings.maxCoverRate),
      maxSessions: () => this.settings.maxSessions,
      onSession: (mux) => this.#onSession(key, tenant, mux),
      onFull: () => this.reporter.refuseConnection("session_limit", { peer: account.name }),
    });
    return { key, tenant, budget, rates, table };
  }

  #onSession(key: Buffer, tenant: Tenant, mux: Multiplexer): void {
    const { session } = mux;
    const { account } = tenant;
    const logLink = (message: string, fields: object): void => {
      account.log("info", { from: sourceOf(session.origin), ...fields }, message);
    };
    const flows = new Flows();
    mux.onStream = (stream, request) => {
      if (isFlow(request)) flows.add(stream);
      this.#serve(tenant, mux, stream, request);
    };
    mux.onDrain = () => {
      this.#reversePorts.releaseAll(mux);
      flows.reset();
    };
    account.addSession(mux, {
      onAttach: (resumed) => logLink("link up", { resumed, fingerprint: fingerprint(key) }),
      onDetach: (cause) => {
        logLink("link down", { cause: cause.message });
        if (!this.running) session.end("closed");
      },
    });
  }

  #serve(tenant: Tenant, mux: Multiplexer, stream: Stream, request: Request | undefined): void {
    const { account } = tenant;
    const subject = { from: sourceOf(mux.session.origin), target: describeRequest(request) };
    const call: Call = {
      platform: this.#platform,
      tenant,
      mux,
      stream,
      subject,
      refuse: (reason) => account.refuse(stream, reason, subject),
    };
    account.accept(mux, stream, subject, () => this.#dispatch(call, request));
  }

  #dispatch(call: Call, request: Request | undefined): void {
    // What crosses a drain is still served, unless it might never end.
    if (call.mux.draining && (isFlow(request) || request?.kind === "listen")) call.refuse("shutting_down");
    else if (isFlow(request)) serveFlow(call, request, this.#resolver, this.settings);
    else if (request?.kind === "forward") serveForward(call, request.name, this.#resolver, this.settings);
    else if (request?.kind === "connect") serveConnect(call, request.endpoint, this.settings);
    else if (request?.kind === "bind") serveBind(call, request.endpoint);
    else if (request?.kind === "udp") serveUdp(call, this.reporter);
    else if (request?.kind === "listen") this.#reversePorts.serve(call, request);
    else call.refuse("unsupported");
  }
}

function isFlow(
  request: Request | undefined,
): request is Extract<Request, { kind: "forward" | "connect" }> & { udp: true } {
  return isUdp(request) && request.kind !== "listen";
}

function sourceOf(origin: Origin | undefined): string | undefined {
  return origin && formatAddress(origin.source);
}
