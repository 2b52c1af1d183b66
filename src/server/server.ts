import type { Socket } from "node:net";
import type { Cipher } from "../crypto/cipher.js";
import { fingerprint, keyIdentity } from "../crypto/key.js";
import { formatAddress, originOf } from "../net/address.js";
import { handshakeLimit } from "../net/descriptors.js";
import { Resolver } from "../net/resolver.js";
import { socketLink } from "../net/socket-link.js";
import { systemClock } from "../protocol/clock.js";
import type { Origin } from "../protocol/endpoint.js";
import { Gate } from "../protocol/link/gate.js";
import { Budget } from "../protocol/memory/budget.js";
import { SessionTable } from "../protocol/session-table.js";
import type { Multiplexer } from "../protocol/streams/multiplexer.js";
import type { Request } from "../protocol/streams/request.js";
import type { Stream } from "../protocol/streams/stream.js";
import { proxyHeaderDecoder } from "../proxy/proxy-header.js";
import { Account } from "../role/account.js";
import { describeListener, describeRequest } from "../role/describe.js";
import { Role } from "../role/role.js";
import { shedWhenOverrun } from "../role/shed.js";
import type { Logger } from "../role/types.js";
import { serveBind } from "./bind.js";
import { serveConnect, serveForward } from "./connect.js";
import { ReversePorts } from "./reverse-ports.js";
import type { KeySettings, ServerSettings } from "./settings.js";
import { type Call, Tenant } from "./tenant.js";
import { serveUdp } from "./udp.js";

interface Holder {
  key: Buffer;
  tenant: Tenant;
  table: SessionTable;
}

/** The server role: admits links under its keys, and hands each stream to whatever serves its kind. */
export class ServerRole extends Role<ServerSettings> {
  protected readonly name = "server";
  protected readonly canServe = true;

  readonly #gate: Gate<Holder>;
  readonly #reversePorts = new ReversePorts();
  readonly #resolver = new Resolver();
  /** By key identity, so that a reload can tell which keys stay. */
  #holders = new Map<string, Holder>();

  constructor(settings: ServerSettings, cipher: Cipher, log: Logger) {
    super(settings, cipher, log);
    this.#gate = new Gate({
      clock: systemClock,
      cipher,
      limits: () => ({
        handshakeTimeout: this.settings.handshakeTimeout,
        maxHandshakes: handshakeLimit(this.settings.maxHandshakes),
      }),
      onVisitor: (visitor) => visitor.holder.table.admit(visitor),
      onRefusal: (reason, link) => this.reporter.refuseConnection(reason, { from: sourceOf(link.origin) }),
    });
    this.reload(settings);
  }

  protected get accounts(): Account[] {
    return [...this.#holders.values()].map(({ tenant }) => tenant.account);
  }

  async start(): Promise<void> {
    const { address } = await this.listen(this.settings.listen, "--listen", (socket) => this.#admit(socket));
    const { keys, perClient } = this.settings;
    const whose = perClient
      ? { clients: keys.length }
      : { fingerprint: keys.map(({ key }) => fingerprint(key))[0] };
    this.reporter.log.info(
      { ...describeListener(address), backend: this.cipher.name, ...whose },
      "listening",
    );
  }

  reload(settings: ServerSettings): void {
    const before = this.#holders;
    this.settings = settings;
    this.#holders = new Map();
    for (const entry of settings.keys) {
      const identity = keyIdentity(entry.key);
      const holder = before.get(identity) ?? this.#newHolder(entry);
      before.delete(identity);
      holder.tenant.account.name = entry.name;
      holder.tenant.setPolicy(entry.policy);
      this.#holders.set(identity, holder);
    }
    this.#gate.setKeys(this.#holders.values());
    for (const { key, tenant } of before.values()) {
      this.reporter.log.info({ peer: tenant.account.name, fingerprint: fingerprint(key) }, "key revoked");
      tenant.account.abort("revoked");
    }
  }

  protected async stopAccepting(): Promise<void> {
    this.#gate.close();
    // With the listener closed, no link can come back to these.
    for (const { session } of this.accounts.flatMap((account) => [...account.sessions])) {
      if (session.state === "detached") session.end("closed");
    }
  }

  #admit(socket: Socket): void {
    const link = socketLink(socket);
    link.origin = originOf(socket);
    this.#gate.admit(link, this.settings.acceptProxyProtocol ? proxyHeaderDecoder : undefined);
  }

  #newHolder({ name, key, policy }: KeySettings): Holder {
    const { maxBuffer, perClient } = this.settings;
    const budget = perClient ? new Budget(maxBuffer / 2, this.budget) : this.budget;
    const account = new Account(name, this.reporter, budget, () => this.settings);
    if (perClient) shedWhenOverrun(budget, () => [account]);
    const tenant = new Tenant(policy, account, new Resolver());
    const table = new SessionTable({
      context: () => account.sessionContext(this.settings.maxCoverRate),
      maxSessions: () => this.settings.maxSessions,
      onSession: (mux) => this.#onSession(key, tenant, mux),
      onFull: () => this.reporter.refuseConnection("session_limit", { peer: account.name }),
    });
    return { key, tenant, table };
  }

  #onSession(key: Buffer, tenant: Tenant, mux: Multiplexer): void {
    const { session } = mux;
    const { account } = tenant;
    const logLink = (message: string, fields: object): void => {
      account.log("info", { from: sourceOf(session.origin), ...fields }, message);
    };
    account.addSession(mux);
    mux.onStream = (stream, request) => this.#serve(tenant, mux, stream, request);
    mux.onDrain = () => this.#reversePorts.releaseAll(mux);
    session.observe({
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
      tenant,
      mux,
      stream,
      subject,
      refuse: (reason) => account.refuse(stream, reason, subject),
    };
    account.accept(stream, subject, () => this.#dispatch(call, request));
  }

  #dispatch(call: Call, request: Request | undefined): void {
    if (request?.kind === "forward") serveForward(call, request.name, this.#resolver, this.settings);
    else if (request?.kind === "connect") serveConnect(call, request.endpoint, this.settings);
    else if (request?.kind === "bind") serveBind(call, request.endpoint);
    else if (request?.kind === "udp") serveUdp(call, this.reporter);
    else if (request?.kind === "listen") this.#reversePorts.serve(call, request.endpoint);
    else call.refuse("unsupported");
  }
}

function sourceOf(origin: Origin | undefined): string | undefined {
  return origin && formatAddress(origin.source);
}
