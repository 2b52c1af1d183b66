import { createSocket, type Socket } from "node:dgram";
import { isIPv6 } from "node:net";
import type { Codec } from "../framing/codec.js";
import { Framed } from "../framing/framed.js";
import { lengthPrefixed } from "../framing/length-prefixed.js";
import { type Endpoint, encodeEndpoint, readEndpoint } from "../protocol/endpoint.js";
import { FieldReader, uint } from "../protocol/fields.js";
import { type Reason, reasonCode, reasonOf } from "../protocol/streams/reasons.js";
import type { Stream } from "../protocol/streams/stream.js";
import { countDescriptor } from "./descriptors.js";
import { StreamDuplex } from "./stream-duplex.js";

/** The status, the longest endpoint and the largest payload. */
const MAX_FRAME_BYTES = 1 + 258 + 65_535;
/** What may wait in a UDP socket's send queue before more is dropped. */
const MAX_SEND_QUEUE_BYTES = 256 * 1024;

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

  /** The channel is read one datagram at a time: the next waits for `onDatagram`. */
  constructor(stream: Stream, onDatagram: (datagram: Datagram) => void | Promise<void>) {
    const duplex = new StreamDuplex().bind(stream).on("error", () => {});
    this.#duplex = duplex;
    const read = async (): Promise<void> => {
      for await (const datagram of new Framed(duplex, datagramCodec)) await onDatagram(datagram);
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

/** Drops the datagram if the socket is backed up, or closed. */
export function sendDatagram(socket: Socket, parts: Buffer[], to: Endpoint): void {
  try {
    if (socket.getSendQueueSize() < MAX_SEND_QUEUE_BYTES) socket.send(parts, to.port, to.host);
  } catch {
    // The socket was closed while this datagram waited for a name lookup, or the port is 0.
  }
}
