import {
  type Endpoint,
  encodeEndpoint,
  encodeText,
  type Origin,
  readEndpoint,
  readText,
} from "../endpoint.js";
import { COUNT_BYTES, FieldReader, uint } from "../fields.js";

/** What a stream is opened for: the body of an open record. */
export type Request =
  /** To a target that the server has named. The empty name is its default target. */
  | { kind: "forward"; name: string }
  /** To a target of the client's choice. One reply, once the target has answered. */
  | { kind: "connect"; endpoint: Endpoint }
  /** For one connection from the named peer. Two replies: where the server listens, then who came. */
  | { kind: "bind"; endpoint: Endpoint }
  /** For datagrams. One reply. */
  | { kind: "udp" }
  /** For a port on the server, which stays open as long as this stream does. One reply. */
  | { kind: "listen"; endpoint: Endpoint }
  /** From the server: a connection to the port that the stream `listener` holds. */
  | { kind: "accepted"; listener: number; origin: Origin };

const Kind = { forward: 1, connect: 2, bind: 3, udp: 4, listen: 5, accepted: 6 } as const;

export function encodeRequest(request: Request): Buffer {
  return Buffer.concat([uint(1, Kind[request.kind]), ...requestFields(request)]);
}

function requestFields(request: Request): Buffer[] {
  switch (request.kind) {
    case "forward":
      return [encodeText(request.name)];
    case "udp":
      return [];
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
      return { kind: "listen", endpoint: readEndpoint(fields) };
    case Kind.accepted:
      return {
        kind: "accepted",
        listener: fields.uint(COUNT_BYTES),
        origin: { source: readEndpoint(fields), destination: readEndpoint(fields) },
      };
    default:
      return undefined;
  }
}
