import type { RemoteInfo, Socket } from "node:dgram";
import type { Clock, Timer } from "../../protocol/clock.js";
import type { Endpoint, Origin } from "../../protocol/endpoint.js";
import type { Reason } from "../../protocol/streams/reasons.js";
import type { Stream } from "../../protocol/streams/stream.js";
import { formatAddress } from "../address.js";
import { canonicalHost } from "../ip.js";
import type { Listeners } from "../listen.js";
import { listenUdp, sendDatagram } from "./datagrams.js";
import { Backlog, Flow } from "./flow.js";

/** How long a flow may be silent both ways, in milliseconds. RFC 4787 asks the same of a NAT. */
const IDLE_TIMEOUT = 120_000;
const MAX_FLOWS = 1024;
/** Flows take this share of the streams at most, and those that are still closing as much again. */
const SHARE_OF_STREAMS = 1 / 4;

export interface UdpPortOptions {
  /** The lower of the two sides' limits on streams. */
  maxStreams(): number;
  /** Opens the stream for a new flow, and calls `done` once. */
  open(origin: Origin, done: (result: Stream | Reason) => void): void;
}

interface Port {
  socket: Socket;
  options: UdpPortOptions;
  sources: Map<string, Source>;
}

/** An address that sends to one of the ports. */
interface Source {
  port: Port;
  address: Endpoint;
  activeAt: number;
  way: Backlog | { stream: Stream; flow: Flow };
}

/** The UDP ports of one client or one key, which share a bound on flows. Each source address gets a flow. */
export class UdpPorts {
  readonly #clock: Clock;
  /** Of all ports, the longest idle first. */
  readonly #sources = new Set<Source>();
  /** Streams that were asked for and have not closed. Without a link, that is more than there are sources. */
  #streams = 0;
  #sweep: Timer | undefined;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  /** `flag` is the option to name if the address cannot be had. Closing the listener resets its flows. */
  listen(address: Endpoint, flag: string, options: UdpPortOptions): Promise<Listeners> {
    return listenUdp(address, flag, (socket) => {
      const port: Port = { socket, options, sources: new Map() };
      socket.on("message", (payload, sender) => this.#onDatagram(port, payload, sender));
      socket.on("close", () => this.#reset(port.sources.values()));
    });
  }

  /** For when new streams go to another session: each source's next datagram opens a flow there. */
  resetFlows(): void {
    this.#reset([...this.#sources].filter(({ way }) => !(way instanceof Backlog)));
  }

  #onDatagram(port: Port, payload: Buffer, sender: RemoteInfo): void {
    const address = { host: sender.address, port: sender.port };
    const source = port.sources.get(formatAddress(address));
    if (source === undefined) {
      if (this.#makeRoom(port.options.maxStreams())) this.#open(port, address, payload);
      return;
    }
    this.#touch(source);
    if (source.way instanceof Backlog) source.way.add(payload);
    else source.way.flow.send(payload);
  }

  #makeRoom(maxStreams: number): boolean {
    const limit = Math.max(1, Math.min(MAX_FLOWS, Math.floor(maxStreams * SHARE_OF_STREAMS)));
    const admitted = this.#streams < 2 * limit;
    for (const source of this.#sources) {
      if (this.#sources.size <= (admitted ? limit - 1 : limit)) break;
      this.#expire(source);
    }
    return admitted;
  }

  #open(port: Port, address: Endpoint, first: Buffer): void {
    const backlog = new Backlog();
    const source: Source = { port, address, activeAt: 0, way: backlog };
    const local = port.socket.address();
    const origin: Origin = {
      source: { host: canonicalHost(address.host), port: address.port },
      destination: { host: canonicalHost(local.address), port: local.port },
    };
    backlog.add(first);
    port.sources.set(formatAddress(address), source);
    this.#touch(source);
    this.#streams++;
    port.options.open(origin, (stream) => {
      if (typeof stream === "string") {
        this.#streams--;
        this.#forget(source);
        return;
      }
      stream.whenClosed(() => this.#streams--);
      if (this.#sources.has(source)) this.#connect(source, stream, backlog);
      else stream.reset();
    });
  }

  #connect(source: Source, stream: Stream, backlog: Backlog): void {
    const flow = new Flow(stream, {
      onDatagram: (payload) => {
        this.#touch(source);
        sendDatagram(source.port.socket, [payload], source.address);
      },
      onOver: () => this.#forget(source),
    });
    source.way = { stream, flow };
    for (const payload of backlog.datagrams) flow.send(payload);
    stream.attach(flow);
  }

  #touch(source: Source): void {
    source.activeAt = this.#clock.now();
    this.#sources.delete(source);
    this.#sources.add(source);
    this.#sweep ??= this.#clock.after(IDLE_TIMEOUT, () => this.#expireIdle());
  }

  #expireIdle(): void {
    for (const source of this.#sources) {
      const left = source.activeAt + IDLE_TIMEOUT - this.#clock.now();
      if (left > 0) {
        this.#sweep = this.#clock.after(left, () => this.#expireIdle());
        return;
      }
      this.#expire(source);
    }
  }

  #expire(source: Source): void {
    this.#forget(source);
    if (!(source.way instanceof Backlog)) source.way.flow.end();
  }

  #reset(sources: Iterable<Source>): void {
    for (const source of sources) {
      this.#forget(source);
      if (!(source.way instanceof Backlog)) source.way.stream.reset("shutting_down");
    }
  }

  #forget(source: Source): void {
    if (!this.#sources.delete(source)) return;
    source.port.sources.delete(formatAddress(source.address));
    if (this.#sources.size > 0) return;
    this.#sweep?.cancel();
    this.#sweep = undefined;
  }
}
