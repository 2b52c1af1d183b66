import type { RemoteInfo, Socket } from "node:dgram";
import type { Clock, Timer } from "../../protocol/clock.js";
import type { Endpoint, Origin } from "../../protocol/endpoint.js";
import type { Budget } from "../../protocol/memory/budget.js";
import type { Reason } from "../../protocol/streams/reasons.js";
import type { Stream } from "../../protocol/streams/stream.js";
import { formatAddress } from "../address.js";
import { canonicalHost } from "../ip.js";
import type { Listeners } from "../listen.js";
import { DatagramChannel } from "./channel.js";
import { flowCodec } from "./codecs.js";
import { listenUdp, type SendDatagram, senderFor } from "./datagrams.js";

/** The longest wait between two looks for idle flows, in milliseconds, so that a reload's timeout counts soon. */
const SWEEP_INTERVAL = 10_000;
const MAX_FLOWS = 1024;
/** Flows take this share of the streams at most, and those that are still closing as much again. */
const SHARE_OF_STREAMS = 1 / 4;

export interface UdpPortOptions {
  /** The lower of the two sides' limits on streams. */
  maxStreams(): number;
  /** How long a flow may be silent both ways, in milliseconds. The same for all ports. */
  timeout(): number;
  /** Opens the stream for a new flow, and calls `done` once. */
  open(origin: Origin, done: (result: Stream | Reason) => void): void;
}

interface Port {
  socket: Socket;
  send: SendDatagram;
  options: UdpPortOptions;
  sources: Map<string, Source>;
}

/** An address that sends to one of the ports. */
interface Source {
  port: Port;
  address: Endpoint;
  activeAt: number;
  channel: DatagramChannel<Buffer>;
  /** Missing until it has been opened. */
  stream?: Stream;
}

/** The UDP ports of one client or one key, which share a bound on flows. Each source address gets a flow. */
export class UdpPorts {
  readonly #clock: Clock;
  readonly #budget: Budget;
  /** Of all ports, the longest idle first. */
  readonly #sources = new Set<Source>();
  /** Streams that were asked for and have not closed. Without a link, that is more than there are sources. */
  #streams = 0;
  #sweep: Timer | undefined;

  constructor(clock: Clock, budget: Budget) {
    this.#budget = budget;
    this.#clock = clock;
  }

  /** `flag` is the option to name if the address cannot be had. Closing the listener resets its flows. */
  listen(address: Endpoint, flag: string, options: UdpPortOptions): Promise<Listeners> {
    return listenUdp(address, flag, (socket) => {
      const port: Port = { socket, send: senderFor(socket, this.#budget), options, sources: new Map() };
      socket.on("message", (payload, sender) => this.#onDatagram(port, payload, sender));
      socket.on("close", () => this.#reset(port.sources.values()));
    });
  }

  /** For when new streams go to another session: each source's next datagram opens a flow there. */
  resetFlows(): void {
    this.#reset([...this.#sources].filter(({ stream }) => stream));
  }

  #onDatagram(port: Port, payload: Buffer, sender: RemoteInfo): void {
    const address = { host: sender.address, port: sender.port };
    const source = port.sources.get(formatAddress(address));
    if (source === undefined) {
      if (this.#makeRoom(port.options.maxStreams())) this.#open(port, address, payload);
      return;
    }
    this.#touch(source);
    source.channel.send(payload);
  }

  #makeRoom(maxStreams: number): boolean {
    const limit = Math.max(1, Math.min(MAX_FLOWS, Math.floor(maxStreams * SHARE_OF_STREAMS)));
    const admitted = this.#streams < 2 * limit;
    for (const source of this.#sources) {
      if (this.#sources.size <= (admitted ? limit - 1 : limit)) break;
      source.channel.end();
    }
    return admitted;
  }

  #open(port: Port, address: Endpoint, first: Buffer): void {
    const channel = new DatagramChannel({
      codec: flowCodec,
      budget: this.#budget,
      clock: this.#clock,
      onDatagram: (payload) => {
        this.#touch(source);
        port.send([payload], address);
      },
      onOver: () => this.#forget(source),
    });
    const source: Source = { port, address, activeAt: 0, channel };
    const local = port.socket.address();
    const origin: Origin = {
      source: { host: canonicalHost(address.host), port: address.port },
      destination: { host: canonicalHost(local.address), port: local.port },
    };
    port.sources.set(formatAddress(address), source);
    this.#touch(source);
    this.#streams++;
    port.options.open(origin, (stream) => {
      if (typeof stream === "string") {
        this.#streams--;
        channel.reset();
        return;
      }
      stream.whenClosed(() => this.#streams--);
      if (!this.#sources.has(source)) return stream.reset();
      source.stream = stream;
      channel.attach(stream);
    });
    channel.send(first);
  }

  #touch(source: Source): void {
    source.activeAt = this.#clock.now();
    this.#sources.delete(source);
    this.#sources.add(source);
    this.#sweep ??= this.#clock.after(0, () => this.#expireIdle());
  }

  #expireIdle(): void {
    for (const { port, activeAt, channel } of this.#sources) {
      const left = activeAt + port.options.timeout() - this.#clock.now();
      if (left > 0) {
        this.#sweep = this.#clock.after(Math.min(left, SWEEP_INTERVAL), () => this.#expireIdle());
        return;
      }
      channel.end();
    }
  }

  #reset(sources: Iterable<Source>): void {
    for (const { channel, stream } of sources) {
      channel.reset();
      stream?.reset("shutting_down");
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
