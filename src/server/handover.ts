import type { Socket } from "node:net";
import { type PolicyJson, policyFromJson, policyToJson } from "../access/policy-json.js";
import { socketLink } from "../net/socket-link.js";
import type { Clock } from "../protocol/clock.js";
import type { Endpoint } from "../protocol/endpoint.js";
import type { ServerHandshake } from "../protocol/handshake/server-handshake.js";
import type { Multiplexer } from "../protocol/streams/multiplexer.js";
import type { ListenRequest } from "../protocol/streams/request.js";
import type { Ticket } from "../protocol/streams/ticket.js";
import { proxyHeaderDecoder } from "../proxy/proxy-header.js";
import type { Handover } from "../role/handover.js";
import type { ReverseListeners } from "./reverse/listeners.js";
import type { NameRouter } from "./reverse/names.js";
import type { ServerSettings } from "./settings.js";
import { idOf, type Tenant } from "./tenant.js";

/**
 * How long the holders of sites and services go on taking callers after the handover, in milliseconds. A visitor that
 * was accepted just before it has yet to name its site, and a forward may have crossed its own session's drain.
 */
const NAME_GRACE = 500;

interface State {
  /** In base64. */
  replayCache: string;
  /** What clients hold. `key` is as `idOf` gives it. */
  leases: {
    key: string;
    request: ListenRequest;
    ticket?: Ticket | undefined;
    bound?: Endpoint | undefined;
  }[];
}

interface Rules {
  /** Each `key` is in hex. */
  keys: { name: string; key: string; member?: true; policy: PolicyJson; maxRate?: number | undefined }[];
  perClient: boolean;
}

export interface ServerParts {
  clock: Clock;
  handshake: ServerHandshake<Tenant>;
  reverse: ReverseListeners;
  names: NameRouter;
  tenants(): Map<string, Tenant>;
  settings(): ServerSettings;
  reload(settings: ServerSettings): Promise<void>;
}

/** A server's part in an upgrade. Sessions stay in the generation that began them, and links find their way there. */
export class ServerHandover implements Handover<object, State, Rules> {
  /** The path at which an earlier generation takes the links of this session, if one has it. */
  homeOf: (sessionId: string) => string | undefined = () => undefined;

  readonly patience = 0;

  readonly #parts: ServerParts;
  #inGrace = false;

  constructor(parts: ServerParts) {
    this.#parts = parts;
  }

  get expectsCallers(): boolean {
    return this.#inGrace || this.#parts.handshake.unfinished > 0;
  }

  /** In hex. */
  get sessionIds(): string[] {
    return this.#sessions.map(({ session }) => session.terms.id.toString("hex"));
  }

  offer(): object {
    return {};
  }

  standBy(): void {}

  async whenReady(): Promise<void> {}

  leave(): State {
    const { clock, handshake, reverse } = this.#parts;
    const leases = Array.from(reverse, ({ lease: { tenant, request, ticket }, bound }) => {
      const { tickets: _, ...bare } = request;
      return { key: idOf(tenant), request: bare, ticket, bound };
    });
    reverse.closeReserved();
    for (const mux of this.#sessions) if (!reverse.holdsNames(mux)) mux.drain();
    this.#inGrace = true;
    clock.after(NAME_GRACE, () => {
      this.#inGrace = false;
      for (const mux of this.#sessions) mux.drain();
    });
    return { replayCache: handshake.replayCache.export().toString("base64"), leases };
  }

  async takeOver({ replayCache, leases }: State): Promise<void> {
    const { handshake, reverse, names, tenants, settings } = this.#parts;
    handshake.replayCache.import(Buffer.from(replayCache, "base64"));
    for (const { key, request, ticket, bound } of leases) {
      const tenant = tenants().get(key);
      // With resume off, a client still needs the time to dial again.
      const timeout = Math.max(settings().resumeTimeout, settings().connectTimeout);
      if (tenant) names.onOffered(await reverse.inherit({ tenant, request, ticket }, bound, timeout));
    }
  }

  rules(): Rules {
    const { keys, perClient } = this.#parts.settings();
    return {
      keys: keys.map((entry) => ({
        ...entry,
        key: entry.key.toString("hex"),
        policy: policyToJson(entry.policy),
      })),
      perClient,
    };
  }

  applyRules({ keys, perClient }: Rules): Promise<void> {
    const { settings, reload } = this.#parts;
    const entries = keys.map(({ key, policy, maxRate, ...rest }) => ({
      ...rest,
      maxRate,
      key: Buffer.alloc(key.length / 2, key, "hex"),
      policy: policyFromJson(policy),
    }));
    return reload({ ...settings(), keys: entries, perClient });
  }

  /** A link that the newest generation passes on. */
  admit(socket: Socket): void {
    this.#parts.handshake.admit(socketLink(socket), proxyHeaderDecoder, "existing sessions");
  }

  get #sessions(): Multiplexer[] {
    return [...this.#parts.tenants().values()].flatMap(({ account }) => [...account.sessions]);
  }
}
