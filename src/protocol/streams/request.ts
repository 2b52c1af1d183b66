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
  /** Likewise, for the visitors of the server's site ports who name a host that `pattern` covers. */
  | { kind: "site"; pattern: string; schemes: Scheme[]; tickets?: Buffer[] }
  /** Likewise, for the forwards of other clients to this name. */
  | { kind: "publish"; name: string; tickets?: Buffer[] }
  /** From the server: a connection or a flow to what the stream `listener` holds. A site's has a `scheme`. */
  | { kind: "accepted"; listener: number; origin: Origin; scheme?: Scheme | undefined }
  /** For a list of what this key may reach, which the server sends as the stream's data. */
  | { kind: "targets" };

/** The requests whose stream holds something on the server. */
export type ListenRequest = Extract<Request, { kind: "listen" | "site" | "publish" }>;

/** On the wire, a set of these is one byte, with a bit for each in this order. */
export const SCHEMES = ["http", "https"] as const;
export type Scheme = (typeof SCHEMES)[number];

export const TICKET_BYTES = 16;
const MAX_TICKETS = 2;

const Kind = {
  forward: 1,
  connect: 2,
  bind: 3,
  udp: 4,
  listen: 5,
  accepted: 6,
  site: 10,
  publish: 11,
  targets: 12,
} as const;
/** Kinds of their own and not a flag, which a peer that knows no flows would ignore, and then dial TCP. */
const UdpKind = { forward: 7, connect: 8, listen: 9 } as const;

export function isUdp(
  request: Request | undefined,
): request is Extract<Request, { udp?: boolean }> & { udp: true } {
  return request !== undefined && "udp" in request && request.udp === true;
}

export function isListen(request: Request | undefined): request is ListenRequest {
  return request?.kind === "listen" || request?.kind === "site" || request?.kind === "publish";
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
    case "targets":
      return [];
    case "listen":
      return [encodeEndpoint(request.endpoint), ...(request.tickets ?? [])];
    case "site":
      return [encodeText(request.pattern), encodeSchemes(request.schemes), ...(request.tickets ?? [])];
    case "publish":
      return [encodeText(request.name), ...(request.tickets ?? [])];
    case "accepted": {
      const { listener, origin, scheme } = request;
      const ends = [origin.source, origin.destination].map(encodeEndpoint);
      return [uint(COUNT_BYTES, listener), ...ends, ...(scheme ? [encodeSchemes([scheme])] : [])];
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
      return { kind: "listen", endpoint: readEndpoint(fields), ...readTickets(fields) };
    case Kind.site:
      return {
        kind: "site",
        pattern: readText(fields),
        schemes: schemesIn(fields.uint(1)),
        ...readTickets(fields),
      };
    case Kind.publish:
      return { kind: "publish", name: readText(fields), ...readTickets(fields) };
    case Kind.accepted:
      return {
        kind: "accepted",
        listener: fields.uint(COUNT_BYTES),
        origin: { source: readEndpoint(fields), destination: readEndpoint(fields) },
        scheme: schemesIn(fields.rest()[0] ?? 0)[0],
      };
    case Kind.targets:
      return { kind: "targets" };
    case UdpKind.forward:
      return { kind: "forward", name: readText(fields), udp: true };
    case UdpKind.connect:
      return { kind: "connect", endpoint: readEndpoint(fields), udp: true };
    case UdpKind.listen:
      return { kind: "listen", endpoint: readEndpoint(fields), ...readTickets(fields), udp: true };
    default:
      return undefined;
  }
}

function encodeSchemes(schemes: Scheme[]): Buffer {
  const bits = schemes.reduce((sum, scheme) => sum | (1 << SCHEMES.indexOf(scheme)), 0);
  return uint(1, bits);
}

function schemesIn(bits: number): Scheme[] {
  return SCHEMES.filter((_, bit) => bits & (1 << bit));
}

function readTickets(fields: FieldReader): { tickets?: Buffer[] } {
  const rest = fields.rest();
  const length = Math.min(MAX_TICKETS, Math.floor(rest.length / TICKET_BYTES));
  // Copies, since the chunk's memory is used again.
  const tickets = Array.from({ length }, (_, index) =>
    Buffer.from(rest.subarray(index * TICKET_BYTES, (index + 1) * TICKET_BYTES)),
  );
  return length > 0 ? { tickets } : {};
}
