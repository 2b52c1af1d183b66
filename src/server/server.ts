import type { Cipher } from "../crypto/cipher.js";
import { fingerprint } from "../crypto/key.js";
import { type Address, formatAddress } from "../net/address.js";
import { handshakeLimit } from "../net/descriptors.js";
import type { Listener } from "../net/listen.js";
import { Resolver } from "../net/resolver.js";
import type { Listing } from "../protocol/handshake/keyring.js";
import { ServerHandshake } from "../protocol/handshake/server-handshake.js";
import type { Multiplexer } from "../protocol/streams/multiplexer.js";
import { isListen, isUdp, type Request } from "../protocol/streams/request.js";
import type { Stream } from "../protocol/streams/stream.js";
import type { Account } from "../role/account.js";
import { describeListener, describeRequest, sourceOf } from "../role/describe.js";
import { Flows } from "../role/flows.js";
import type { Subject } from "../role/reporter.js";
import { Role } from "../role/role.js";
import type { Inspection, Logger } from "../role/types.js";
import { version } from "../version.js";
import { serveBind } from "./bind.js";
import { serveConnect, serveForward, serveTargets } from "./connect.js";
import { serveFlow } from "./flows.js";
import { ServerHandover } from "./handover.js";
import { type ServerPlatform, serverPlatform } from "./platform.js";
import { relayLink } from "./relay.js";
import { ReverseListeners } from "./reverse/listeners.js";
import { NameRouter } from "./reverse/names.js";
import { nameOf } from "./reverse/place.js";
import type { ServerSettings } from "./settings.js";
import { type Call, idOf, Tenant, type TenantOptions } from "./tenant.js";
import { serveUdp } from "./udp.js";

/** The server role: admits links under its keys, and hands each stream to whatever serves its kind. */
export class ServerRole extends Role<ServerSettings> {
  readonly handover: ServerHandover;

  protected readonly name = "server";
  protected readonly obstacle = undefined;

  readonly #platform: ServerPlatform;
  readonly #handshake: ServerHandshake<Tenant>;
  readonly #reverse: ReverseListeners;
  readonly #names: NameRouter;
  readonly #tenantOptions: TenantOptions;
  readonly #resolver = new Resolver();
  /** By `idOf` their keys, so that a reload can tell which keys stay. */
  #tenants = new Map<string, Tenant>();
  #listeners: Listener[] = [];
  #sitePorts: Listener[] = [];

  constructor(
    initial: ServerSettings,
    cipher: Cipher,
    log: Logger,
    platform: ServerPlatform = serverPlatform,
  ) {
    super(initial, cipher, log, platform.clock);
    const { reporter, budget } = this;
    const settings = (): ServerSettings => this.settings;
    this.#platform = platform;
    this.#reverse = new ReverseListeners({ platform, settings });
    this.#names = new NameRouter(this.#reverse, platform, settings);
    this.#tenantOptions = {
      platform,
      reporter,
      budget,
      settings,
      onSession: (tenant, mux) => this.#onSession(tenant, mux),
    };
    this.#handshake = new ServerHandshake({
      clock: platform.clock,
      cipher,
      limits: () => ({
        handshakeTimeout: this.settings.handshakeTimeout,
        maxHandshakes: handshakeLimit(this.settings.maxHandshakes),
      }),
      onRefusal: (reason, link) => reporter.refuseConnection(reason, { from: sourceOf(link.origin) }),
      handOver: (_tenant, sessionId) => {
        const home = this.handover.homeOf(sessionId.toString("hex"));
        return home === undefined ? undefined : (m1, link) => relayLink(link, m1, home);
      },
    });
    this.handover = new ServerHandover({
      clock: platform.clock,
      handshake: this.#handshake,
      reverse: this.#reverse,
      names: this.#names,
      tenants: () => this.#tenants,
      settings,
      reload: (next) => this.reload(next),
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
    return [...this.#tenants.values()].map(({ account }) => account);
  }

  protected get ports(): Inspection["ports"] {
    const own = (kind: "link" | "sites", listeners: Listener[]): Inspection["ports"] =>
      listeners.map(({ address }) => ({
        address: formatAddress(address),
        kind,
        state: this.running ? "open" : "closed",
        target: null,
      }));
    const held = Array.from(
      this.#reverse,
      ({ place, bound, holder, lease }): Inspection["ports"][number] => ({
        address: nameOf(place, bound),
        kind: place.kind,
        state: holder?.mux.session.state === "attached" ? "open" : "waiting",
        peer: lease.tenant.account.name,
        target: null,
      }),
    );
    return [...own("link", this.#listeners), ...own("sites", this.#sitePorts), ...held];
  }

  async start(): Promise<void> {
    const { log } = this.reporter;
    const listeners = await this.#platform.listenForLinks(
      () => this.settings,
      (link, preamble) => this.#handshake.admit(link, preamble),
      {
        route: this.#names.routeVisitor,
        unready: () => this.unready,
        onRefusal: (reason, origin) => this.reporter.refuseConnection(reason, { from: sourceOf(origin) }),
      },
    );
    this.#listeners = listeners.filter(({ sites }) => !sites);
    this.#sitePorts = listeners.filter(({ sites }) => sites);
    for (const listener of listeners) this.reporter.warnOfTaken(listener);
    const { keys, identity, perClient } = this.settings;
    const shared = keys.filter(({ member }) => !member);
    const whose = {
      ...(perClient && { clients: keys.length }),
      ...(shared[0]?.name === "default" &&
        shared.length === 1 && { fingerprint: fingerprint(shared[0].key) }),
      ...(identity && { identity: fingerprint(identity.publicKey) }),
    };
    for (const address of this.addresses) {
      log.info(
        { ...describeListener(address), version: version(), backend: this.cipher.name, ...whose },
        "listening",
      );
    }
    for (const { address } of this.#sitePorts) log.info(describeListener(address), "site port open");
  }

  async reload(settings: ServerSettings): Promise<void> {
    this.settings = settings;
    this.#setKeys();
  }

  protected async stopAccepting(): Promise<void> {
    for (const listener of [...this.#listeners, ...this.#sitePorts]) listener.close();
    this.#handshake.close();
    this.#reverse.closeReserved();
    // With the listeners closed, no link can come back to these.
    for (const { session } of this.accounts.flatMap((account) => [...account.sessions])) {
      if (session.state === "detached") session.end("closed");
    }
  }

  #setKeys(): void {
    const { keys, identity, findInvitation, maxBuffer, perClient } = this.settings;
    const before = this.#tenants;
    this.#tenants = new Map();
    for (const entry of keys) {
      const id = idOf(entry);
      const tenant = before.get(id) ?? new Tenant(entry, this.#tenantOptions);
      before.delete(id);
      tenant.configure(entry, perClient ? maxBuffer / 2 : maxBuffer);
      this.#tenants.set(id, tenant);
    }
    const find = (key: Buffer): Listing<Tenant> | undefined => {
      const peer = this.#tenants.get(idOf({ key, member: true }));
      return peer ? { kind: "member", peer } : findInvitation?.(key);
    };
    const shared = [...this.#tenants.values()].filter(({ member }) => !member);
    this.#handshake.setKeys(shared, identity && { identity, find });
    this.#names.onNewRules();
    const revoked = new Set(before.values());
    for (const { key, account } of revoked) {
      this.reporter.log.info({ peer: account.name, fingerprint: fingerprint(key) }, "key revoked");
      account.abort("revoked");
    }
    this.#reverse.closeReserved(
      ({ lease: { tenant }, allowed }) => !revoked.has(tenant) && allowed(tenant.policy) === true,
    );
  }

  #onSession(tenant: Tenant, mux: Multiplexer): void {
    const { session } = mux;
    const { account, key } = tenant;
    const logLink = (message: string, fields: object): void => {
      account.log("info", { from: sourceOf(session.origin), ...fields }, message);
    };
    const flows = new Flows();
    mux.onStream = (stream, request) => {
      if (isFlow(request)) flows.add(stream);
      this.#serve(tenant, mux, stream, request);
    };
    mux.onDrain = () => {
      this.#reverse.release(mux, this.running && !this.replaced);
      flows.reset();
    };
    account.addSession(mux, {
      onAttach: (resumed) => {
        logLink("link up", { resumed, fingerprint: fingerprint(key) });
        // Its handshake was under way at an upgrade.
        if (this.replaced && !resumed) mux.drain();
      },
      onDetach: (cause) => {
        logLink("link down", { cause: cause.message });
        if (!this.running) session.end("closed");
      },
    });
  }

  #serve(tenant: Tenant, mux: Multiplexer, stream: Stream, request: Request | undefined): void {
    const { account } = tenant;
    const subject: Subject = { from: sourceOf(mux.session.origin), target: describeRequest(request) };
    if (request?.kind === "targets") subject.internal = true;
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
    if ((call.mux.draining || this.replaced) && (isFlow(request) || isListen(request)))
      call.refuse("shutting_down");
    else if (isFlow(request)) serveFlow(call, request, this.#resolver, this.settings);
    else if (isListen(request)) this.#names.onOffered(this.#reverse.serve(call, request));
    else if (request?.kind === "forward") {
      if (call.tenant.policy.services.has(request.name)) this.#names.serveService(call, request.name);
      else serveForward(call, request.name, this.#resolver, this.settings);
    } else if (request?.kind === "connect") serveConnect(call, request.endpoint, this.settings);
    else if (request?.kind === "bind") serveBind(call, request.endpoint);
    else if (request?.kind === "udp") serveUdp(call, this.reporter);
    else if (request?.kind === "targets") serveTargets(call);
    else call.refuse("unsupported");
  }
}

function isFlow(
  request: Request | undefined,
): request is Extract<Request, { kind: "forward" | "connect" }> & { udp: true } {
  return isUdp(request) && request.kind !== "listen";
}
