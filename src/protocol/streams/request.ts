import {
  type Endpoint,
  encodeEndpoint,
  encodeText,
  type Origin,
  readEndpoint,
  readText,
} from "../endpoint.js";
import { COUNT_BYTES, FieldReader, uint } from "../fields.js";

/**
 * What a stream is opened for: the body of an open record. With `udp`, the target or the port is a UDP one,
 * and a stream to that target or from that port is a flow: the datagrams of one source address.
 */
export type Request =
  /** To a target that the server has named. The empty name is its default target. */
  | { kind: "forward"; name: string; udp?: boolean }
  /** To a target of the client's choice. One reply, once the target has answered, and none for a flow. */
  | { kind: "connect"; endpoint: Endpoint; udp?: boolean }
  /** For one connection from the named peer. Two replies: where the server listens, then who came. */
  | { kind: "bind"; endpoint: Endpoint }
  /** For datagrams that each name their own target. One reply. */
  | { kind: "udp" }
  /**
   * For a port on the server, which stays open as long as this stream does. One reply. With `tickets`, a
   * client moves a port of its own to a new session.
   */
  | { kind: "listen"; endpoint: Endpoint; udp?: boolean; tickets?: Buffer[] }
  /** From the server: a connection or a flow to the port that the stream `listener` holds. */
  | { kind: "accepted"; listener: number; origin: Origin };

export const TICKET_BYTES = 16;
const MAX_TICKETS = 2;

const Kind = { forward: 1, connect: 2, bind: 3, udp: 4, listen: 5, accepted: 6 } as const;
/** Kinds of their own and not a flag, which a peer that knows no flows would ignore, and then dial TCP. */
const UdpKind = { forward: 7, connect: 8, listen: 9 } as const;

export function isUdp(
  request: Request | undefined,
): request is Extract<Request, { udp?: boolean }> & { udp: true } {
  return request !== undefined && "udp" in request && request.udp === true;
}

export function encodeRequest(request: Request): Buffer {
  const kind = isUdp(request) ? UdpKind[request.kind] : Kind[request.kind];
  return Buffer.concat([uint(1, kind), ...requestFields(request)]);
}

function requestFields(request: Request): Buffer[] {
  switch (request.kind) {
    case "forward":
      return [encodeText(request.name)];
    case "udp":
      return [];
    case "listen":
      return [encodeEndpoint(request.endpoint), ...(request.tickets ?? [])];
    case "accepted": {
      const { source, destination } = request.origin;
      return [uint(COUNT_BYTES, request.listener), encodeEndpoint(source), encodeEndpoint(destination)];
    }
    default:
      return [encodeEndpoint(request.endpoint)];
  }
}

/** `undefined` for a kind from a later release. Bytes behind the known fields are ignored. */
export function decodeRequest(body: Buffer): Request | undefined {
  const fields = new FieldReader(body);
  switch (fields.uint(1)) {
    case Kind.forward:
      return { kind: "forward", name: readText(fields) };
    case Kind.connect:
      return { kind: "connect", endpoint: readEndpoint(fields) };
    case Kind.bind:
      return { kind: "bind", endpoint: readEndpoint(fields) };
    case Kind.udp:
      return { kind: "udp" };
    case Kind.listen:
      return readListen(fields);
    case Kind.accepted:
      return {
        kind: "accepted",
        listener: fields.uint(COUNT_BYTES),
        origin: { source: readEndpoint(fields), destination: readEndpoint(fields) },
      };
    case UdpKind.forward:
      return { kind: "forward", name: readText(fields), udp: true };
    case UdpKind.connect:
      return { kind: "connect", endpoint: readEndpoint(fields), udp: true };
    case UdpKind.listen:
      return { ...readListen(fields), udp: true };
    default:
      return undefined;
  }
}

function readListen(fields: FieldReader): Extract<Request, { kind: "listen" }> {
  const endpoint = readEndpoint(fields);
  const rest = fields.rest();
  const length = Math.min(MAX_TICKETS, Math.floor(rest.length / TICKET_BYTES));
  // Copies, since the chunk's memory is used again.
  const tickets = Array.from({ length }, (_, index) =>
    Buffer.from(rest.subarray(index * TICKET_BYTES, (index + 1) * TICKET_BYTES)),
  );
  return { kind: "listen", endpoint, ...(length > 0 && { tickets }) };
}
