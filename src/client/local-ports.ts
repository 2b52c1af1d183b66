import { isDeepStrictEqual } from "node:util";
import { type Address, formatAddress } from "../net/address.js";
import type { Listeners } from "../net/listen.js";
import type { Endpoint } from "../protocol/endpoint.js";
import { isUdp, type Request } from "../protocol/streams/request.js";
import { Flows } from "../role/flows.js";
import { matchUp } from "./match-up.js";

/** Connections that a new port keeps while the other ports of its reload are bound. More are refused. */
const MAX_EARLY = 1024;

/** An entry of `listen`, or with no request, of `socks`. */
export interface PortEntry {
  address: Address;
  request?: Request;
}

/** One of the client's listeners. A reload can give it another entry with the same address. */
export class LocalPort {
  entry: PortEntry;
  readonly flows: Flows = new Flows();
  #early: ((open: boolean) => void)[] | undefined = [];

  constructor(entry: PortEntry) {
    this.entry = entry;
  }

  /** A port is bound before it is known whether its reload succeeds, and serves nobody until then. */
  whenSettled(task: (open: boolean) => void): void {
    if (this.#early === undefined) task(true);
    else if (this.#early.length < MAX_EARLY) this.#early.push(task);
    else task(false);
  }

  settle(open: boolean): void {
    const early = this.#early ?? [];
    this.#early = undefined;
    for (const task of early) task(open);
  }
}

export interface BoundPort {
  port: LocalPort;
  listener: Listeners;
}

export interface LocalPortsOptions {
  bind(port: LocalPort, address: Address): Promise<Listeners>;
  /** Whether a port that cannot be bound is simply left out. */
  canDoWithout(error: unknown): boolean;
  /** The port has begun to serve its entry. */
  onOpen(bound: BoundPort): void;
  /** The port serves its entry no more. */
  onClosed(bound: BoundPort): void;
}

/** The ports of `listen` and `socks`, which change all together or not at all. */
export class LocalPorts {
  readonly #options: LocalPortsOptions;
  #bound: BoundPort[] = [];
  #closed = false;

  constructor(options: LocalPortsOptions) {
    this.#options = options;
  }

  /** In the order of their entries. */
  get bound(): readonly BoundPort[] {
    return this.#bound;
  }

  /** Binds what is new, and then in one step calls `commit`, closes what is gone and opens the rest. */
  async change(entries: PortEntry[], commit: () => void): Promise<void> {
    const { onOpen, onClosed } = this.#options;
    const { kept, leaving } = matchUp(entries, this.#bound, ({ port }) => port.entry, placeOf);
    const added = await this.#bindAll(
      entries.filter((entry) => !kept.has(entry)),
      leaving,
    );
    commit();
    if (this.#closed) {
      abandon(added.values());
      return;
    }

    for (const bound of leaving) {
      bound.listener.close();
      onClosed(bound);
    }
    this.#bound = entries.flatMap((entry) => kept.get(entry) ?? added.get(entry) ?? []);
    for (const [entry, bound] of kept) {
      if (isDeepStrictEqual(entry, bound.port.entry)) continue;
      onClosed(bound);
      bound.port.entry = entry;
      bound.port.flows.reset();
      onOpen(bound);
    }
    for (const bound of added.values()) {
      onOpen(bound);
      bound.port.settle(true);
    }
  }

  close(): void {
    this.#closed = true;
    for (const { listener } of this.#bound) listener.close();
  }

  /** A port that moves to another host needs its old number, so it goes last, and is put back on a failure. */
  async #bindAll(entries: PortEntry[], leaving: BoundPort[]): Promise<Map<PortEntry, BoundPort>> {
    const byNumber = new Map<string | undefined, BoundPort[]>();
    for (const bound of leaving) {
      const number = numberOf({ ...bound.port.entry, address: bound.listener.address });
      if (number !== undefined && !byNumber.get(number)?.push(bound)) byNumber.set(number, [bound]);
    }
    const inWayOf = (entry: PortEntry): BoundPort[] => byNumber.get(numberOf(entry)) ?? [];
    const added = new Map<PortEntry, BoundPort>();
    const displaced = new Set<BoundPort>();
    try {
      for (const entry of entries.sort((a, b) => inWayOf(a).length - inWayOf(b).length)) {
        if (this.#closed) break;
        for (const bound of inWayOf(entry)) {
          bound.listener.close();
          displaced.add(bound);
        }
        const port = new LocalPort(entry);
        const listener = await this.#options.bind(port, entry.address).catch((error: unknown) => {
          if (!this.#options.canDoWithout(error)) throw error;
        });
        if (listener) added.set(entry, { port, listener });
      }
      return added;
    } catch (error) {
      abandon(added.values());
      for (const bound of displaced) await this.#putBack(bound);
      throw error;
    }
  }

  async #putBack(bound: BoundPort): Promise<void> {
    const address = { ...bound.port.entry.address, port: (bound.listener.address as Endpoint).port };
    try {
      bound.listener = await this.#options.bind(bound.port, address);
      if (this.#closed) bound.listener.close();
    } catch {
      this.#bound = this.#bound.filter((other) => other !== bound);
      this.#options.onClosed(bound);
    }
  }
}

function abandon(added: Iterable<BoundPort>): void {
  for (const { port, listener } of added) {
    listener.close();
    port.settle(false);
  }
}

function placeOf({ address, request }: PortEntry): string | undefined {
  return "port" in address && address.port === 0 ? undefined : `${formatAddress(address)} ${isUdp(request)}`;
}

function numberOf({ address, request }: PortEntry): string | undefined {
  return "port" in address ? `${address.port} ${isUdp(request)}` : undefined;
}
