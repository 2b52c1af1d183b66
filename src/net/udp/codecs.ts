import type { Codec } from "../../framing/codec.js";
import { lengthPrefixed } from "../../framing/length-prefixed.js";
import { type Endpoint, encodeEndpoint, readEndpoint } from "../../protocol/endpoint.js";
import { FieldReader, uint } from "../../protocol/fields.js";
import { type Reason, reasonCode, reasonOf } from "../../protocol/streams/reasons.js";

// How datagrams are framed within a stream.

/** The status, the longest endpoint and the largest payload. */
const MAX_FRAME_BYTES = 1 + 258 + 65_535;

/** A flow has one source and one target, so each datagram needs only its length. */
export const flowCodec: Codec<Buffer, Buffer> = lengthPrefixed({ lengthBytes: 2 });

/** A datagram of a SOCKS association, to or from `endpoint`, or the server's word that it refused one. */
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
