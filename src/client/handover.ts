import { keyIdentity } from "../crypto/key.js";
import { formatRule, parseRule } from "../net/rule.js";
import type { Clock } from "../protocol/clock.js";
import type { Ticket } from "../protocol/streams/ticket.js";
import type { Handover } from "../role/handover.js";
import type { LocalPorts, PortEntry } from "./local-ports.js";
import type { RemotePool } from "./remote-pool.js";
import type { ReverseForward } from "./reverse-forward.js";
import type { ReverseForwards } from "./reverse-forwards.js";
import type { ClientSettings } from "./settings.js";

// In milliseconds.
/** How long a caller that was accepted just before the handover has to finish its proxy request. */
const CALLER_GRACE = 1000;
/** How long the next generation has to take the reverse ports over. A server that knows no tickets never lets it. */
const MOVE_TIMEOUT = 3000;

/** In base64. */
type Passwords = { user: string; password: string }[];

interface Offer {
  linked: boolean;
  passwords: Passwords | undefined;
  /** The numbers that the entries with port 0 have, by their JSON. */
  ports: [entry: string, port: number][];
}

interface State {
  key: string;
  /** By the JSON of their requests. */
  tickets: [request: string, ticket: Ticket][];
}

interface Rules {
  allow: string[];
  passwords: Passwords | undefined;
}

export interface ClientParts {
  clock: Clock;
  remotes: RemotePool;
  ports: LocalPorts;
  reverses: ReverseForwards;
  settings(): ClientSettings;
  /** Those in force, which outlast the option's removal. */
  passwords(): ClientSettings["passwords"];
  setAccess(access: Pick<ClientSettings, "allow" | "passwords">): void;
  whenLinked(): Promise<void>;
  stopAccepting(): Promise<void>;
}

/** A client's part in an upgrade. The next generation has sessions of its own, and moves the reverse ports there by their tickets. */
export class ClientHandover implements Handover<Offer, State, Rules> {
  expectsCallers = false;
  readonly #parts: ClientParts;
  #offer: Offer | undefined;

  constructor(parts: ClientParts) {
    this.#parts = parts;
  }

  get patience(): number {
    return this.#parts.settings().connectTimeout;
  }

  /** The number that the earlier generation had for an entry with port 0. */
  inheritedPort(entry: PortEntry): number | undefined {
    const ports = this.#offer?.ports ?? [];
    const index = ports.findIndex(([json]) => json === JSON.stringify(entry));
    return index < 0 ? undefined : ports.splice(index, 1)[0]?.[1];
  }

  offer(): Offer {
    const { remotes, ports } = this.#parts;
    return {
      linked: remotes.route !== undefined,
      passwords: this.rules().passwords,
      ports: ports.bound.flatMap(({ port: { entry }, listener: { address } }) =>
        "port" in address && "port" in entry.address && entry.address.port === 0
          ? [[JSON.stringify(entry), address.port] as [string, number]]
          : [],
      ),
    };
  }

  standBy(offer: Offer): void {
    this.#offer = offer;
    this.#parts.reverses.paused = true;
    this.#parts.setAccess({ allow: this.#parts.settings().allow, passwords: decode(offer.passwords) });
  }

  async whenReady(): Promise<void> {
    if (this.#offer?.linked) await this.#parts.whenLinked();
  }

  leave(): State {
    const { clock, reverses, settings, stopAccepting } = this.#parts;
    const leftAt = clock.now();
    const finish = (): void => {
      const holds = reverses.all.some(({ status }) => status.state === "open");
      if (holds && clock.now() - leftAt < MOVE_TIMEOUT) clock.after(CALLER_GRACE / 10, finish);
      else void stopAccepting().then(() => (this.expectsCallers = false));
    };
    this.expectsCallers = true;
    reverses.paused = true;
    clock.after(CALLER_GRACE, finish);
    return {
      key: keyIdentity(settings().key),
      tickets: reverses.all.map((forward) => [requestOf(forward), forward.ticket]),
    };
  }

  async takeOver({ key, tickets }: State): Promise<void> {
    const { reverses, settings } = this.#parts;
    const byRequest = new Map<string, Ticket[]>();
    for (const [request, ticket] of tickets)
      if (!byRequest.get(request)?.push(ticket)) byRequest.set(request, [ticket]);
    const sameKey = key === keyIdentity(settings().key);
    for (const forward of reverses.all) {
      const ticket = byRequest.get(requestOf(forward))?.shift();
      if (ticket) forward.inherit(ticket, sameKey);
    }
    this.#offer = undefined;
    reverses.paused = false;
    reverses.follow();
  }

  rules(): Rules {
    const { settings, passwords } = this.#parts;
    return {
      allow: settings().allow.map(formatRule),
      passwords: passwords()?.map(({ user, password }) => ({
        user: user.toString("base64"),
        password: password.toString("base64"),
      })),
    };
  }

  async applyRules({ allow, passwords }: Rules): Promise<void> {
    this.#parts.setAccess({ allow: allow.map(parseRule), passwords: decode(passwords) });
  }
}

function requestOf(forward: ReverseForward): string {
  return JSON.stringify(forward.request);
}

function decode(passwords: Passwords | undefined): ClientSettings["passwords"] {
  return passwords?.map(({ user, password }) => ({
    user: Buffer.from(user, "base64"),
    password: Buffer.from(password, "base64"),
  }));
}
