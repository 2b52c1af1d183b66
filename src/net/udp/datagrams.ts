import { createSocket, type Socket } from "node:dgram";
import { once } from "node:events";
import { isIPv6 } from "node:net";
import { systemCode } from "../../errors.js";
import type { Codec } from "../../framing/codec.js";
import { Framed } from "../../framing/framed.js";
import { lengthPrefixed } from "../../framing/length-prefixed.js";
import { type Endpoint, encodeEndpoint, readEndpoint } from "../../protocol/endpoint.js";
import { FieldReader, uint } from "../../protocol/fields.js";
import { type Reason, reasonCode, reasonOf } from "../../protocol/streams/reasons.js";
import type { Stream } from "../../protocol/streams/stream.js";
import { countDescriptor } from "../descriptors.js";
import { reasonFor } from "../dial.js";
import { type Listener, type Listeners, listenOnEach } from "../listen.js";
import { StreamDuplex } from "../stream-duplex.js";

/** The status, the longest endpoint and the largest payload. */
const MAX_FRAME_BYTES = 1 + 258 + 65_535;
/** What may wait in a UDP socket's send queue before more is dropped. */
const MAX_SEND_QUEUE_BYTES = 256 * 1024;
/** Errors that are about one datagram, and say nothing of its address. */
const LOST = ["EMSGSIZE", "ENOBUFS", "EAGAIN"];

/** How long the network may take to say that an address refuses datagrams, in milliseconds. */
export const REFUSAL_WAIT = 2000;

/** A datagram to or from `endpoint`, or the server's word that it refused one. */
export interface Datagram {
  endpoint: Endpoint;
  payload: Buffer;
  refusal?: Reason | undefined;
}

const envelope = lengthPrefixed({ lengthBytes: 4, maxBytes: MAX_FRAME_BYTES });

export const datagramCodec: Codec<Datagram> = {
  maxBufferedBytes: 4 + MAX_FRAME_BYTES,
  decode(buffer): Datagram | undefined {
    const frame = envelope.decode(buffer);
    if (frame === undefined) return undefined;
    const fields = new FieldReader(frame);
    const status = fields.uint(1);
    return {
      refusal: status ? reasonOf(status) : undefined,
      endpoint: readEndpoint(fields),
      payload: fields.rest(),
    };
  },
  encode({ endpoint, payload, refusal }): Uint8Array {
    const status = uint(1, refusal ? reasonCode(refusal) : 0);
    return envelope.encode(Buffer.concat([status, encodeEndpoint(endpoint), payload]));
  },
};

/** Datagrams over a stream. */
export class DatagramChannel {
  readonly #duplex: StreamDuplex;

  constructor(stream: Stream, onDatagram: (datagram: Datagram) => void) {
    const duplex = new StreamDuplex().bind(stream).on("error", () => {});
    this.#duplex = duplex;
    const read = async (): Promise<void> => {
      for await (const datagram of new Framed(duplex, datagramCodec)) onDatagram(datagram);
    };
    read().then(
      () => this.close(),
      () => duplex.destroy(),
    );
  }

  /** Drops the datagram if the stream is backed up. */
  send(datagram: Datagram): void {
    if (this.#duplex.writable && !this.#duplex.writableNeedDrain)
      this.#duplex.write(datagramCodec.encode(datagram));
  }

  close(): void {
    this.#duplex.end();
  }
}

/** A UDP socket for the family of `host`. A datagram that fails is lost, as UDP allows. */
export function udpSocket(host: string): Socket {
  const socket = createSocket(isIPv6(host) ? "udp6" : "udp4").on("error", () => {});
  countDescriptor(socket);
  return socket;
}

/** A socket that only `to` can answer. `onRefused` is called, perhaps again, if datagrams cannot get there. */
export function connectUdp(to: Endpoint, onRefused: (reason: Reason) => void): Socket {
  const socket = udpSocket(to.host).on("error", (error) => {
    if (!LOST.includes(systemCode(error))) onRefused(reasonFor(error));
  });
  // Node throws for port 0, which a client may ask for.
  if (to.port === 0) process.nextTick(onRefused, "connection_refused");
  else socket.connect(to.port, to.host);
  return socket;
}

/** Binds every address of a host, and calls `onSocket` for each. */
export function listenUdp(
  address: Endpoint,
  flag: string,
  onSocket: (socket: Socket) => void,
): Promise<Listeners> {
  const bindOne = async ({ host, port }: Endpoint): Promise<Listener> => {
    const socket = await bindUdp(host, port);
    const bound = socket.address();
    let open = true;
    onSocket(socket);
    return {
      address: { host: bound.address, port: bound.port },
      close(): void {
        if (open) socket.close();
        open = false;
      },
    };
  };
  return listenOnEach(address, flag, bindOne, "/udp");
}

/** As for TCP, the empty host is all interfaces of both families, or of IPv4 where there is no IPv6. */
async function bindUdp(host: string, port: number): Promise<Socket> {
  const socket = udpSocket(host || "::");
  try {
    await once(socket.bind(port, host || "::"), "listening");
    return socket;
  } catch (error) {
    socket.close();
    if (host === "" && systemCode(error) === "EAFNOSUPPORT") return bindUdp("0.0.0.0", port);
    throw error;
  }
}

/** Drops the datagram if the socket is backed up, or closed. A connected socket takes no `to`. */
export function sendDatagram(socket: Socket, parts: Buffer[], to?: Endpoint): void {
  try {
    if (socket.getSendQueueSize() >= MAX_SEND_QUEUE_BYTES) return;
    if (to) socket.send(parts, to.port, to.host);
    // The kernel reports a refusal once, to whichever call comes next, and that may be this one.
    else socket.send(parts, (error) => error && socket.emit("error", error));
  } catch {
    // The socket has just been closed, or the port is 0.
  }
}
