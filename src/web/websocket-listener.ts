import { createServer, type IncomingMessage, type Server } from "node:http";
import type { Socket } from "node:net";
import { TLSSocket } from "node:tls";
import { WebSocketServer } from "ws";
import type { Decoder } from "../framing/codec.js";
import type { WebPart } from "../net/address.js";
import { destroyAfter } from "../net/socket.js";
import { LINGER } from "../net/socket-link.js";
import type { Origin } from "../protocol/endpoint.js";
import type { Link } from "../protocol/link/link.js";
import { forwardedSource } from "./forwarded.js";
import type { WebServerSettings } from "./settings.js";
import { WEBSOCKET_OPTIONS, WebSocketWire } from "./websocket-wire.js";

const MAX_HEADER_BYTES = 16 * 1024;
const NOT_FOUND =
  "HTTP/1.1 404 Not Found\r\nContent-Type: text/plain\r\nContent-Length: 0\r\nConnection: close\r\n\r\n";

export type Preamble = Decoder<Origin | null>;

/** A connection as the gate takes it. */
export interface Arrival {
  link: Link;
  preamble: Preamble | undefined;
}

/**
 * The server's side of a `ws://` or `wss://` listener. Each connection is a link at once, with TLS and the upgrade
 * behind its wire, so the gate's deadline and limit cover them and there are none here.
 */
export class WebSocketListener {
  readonly #web: WebPart;
  readonly #settings: () => WebServerSettings;
  /** It never listens, and only parses. */
  readonly #http: Server = createServer({ maxHeaderSize: MAX_HEADER_BYTES, requireHostHeader: false });
  readonly #upgrader = new WebSocketServer({ ...WEBSOCKET_OPTIONS, noServer: true, clientTracking: false });
  readonly #wires = new WeakMap<Socket, WebSocketWire>();

  constructor(web: WebPart, settings: () => WebServerSettings) {
    this.#web = web;
    this.#settings = settings;
    for (const event of ["request", "checkContinue", "checkExpectation", "connect"]) {
      this.#http.on(event, (request: IncomingMessage) => refuseRequest(request));
    }
    this.#http.on("upgrade", (request, _socket, head) => this.#upgrade(request, head));
    this.#http.on("clientError", (_error, socket) => refuse(socket as Socket));
    this.#upgrader.on("wsClientError", (_error, _socket, request) => refuseRequest(request));
  }

  accept(socket: Socket, preamble: Preamble | undefined): Arrival {
    const wire = new WebSocketWire(socket);
    const { link } = wire;
    socket.allowHalfOpen = false;
    if (preamble === undefined) {
      this.#serve(socket, wire);
      return { link, preamble };
    }

    // The gate reads the preamble from the bare socket, as on any listener. What follows it is put back.
    const feed = (bytes: Buffer): void => link.receive(bytes);
    socket.on("data", feed);
    const decode: Preamble["decode"] = (buffer) => {
      const origin = preamble.decode(buffer);
      if (origin === undefined) return undefined;
      socket.off("data", feed).pause();
      socket.unshift(Buffer.from(buffer.take(buffer.length)));
      this.#serve(socket, wire);
      return origin;
    };
    return { link, preamble: { ...preamble, decode } };
  }

  #serve(bare: Socket, wire: WebSocketWire): void {
    const secureContext = this.#settings().certificate;
    const socket = this.#web.secure ? new TLSSocket(bare, { isServer: true, secureContext }) : bare;
    socket.on("error", () => socket.destroy());
    this.#wires.set(socket, wire);
    this.#http.emit("connection", socket);
    socket.resume();
  }

  #upgrade(request: IncomingMessage, head: Buffer): void {
    const { socket, url = "", headers } = request;
    const wire = this.#wires.get(socket);
    if (wire === undefined || !socket.writable || !samePath(url, this.#web.path)) {
      refuseRequest(request);
      return;
    }
    const { origin } = wire.link;
    const forwardedFor = String(headers["x-forwarded-for"] ?? "");
    if (origin) origin.source = forwardedSource(origin.source, forwardedFor, this.#settings().trustProxy);
    this.#upgrader.handleUpgrade(request, socket, head, (webSocket) => wire.open(webSocket, socket));
  }
}

/** The query and a final slash do not count. */
function samePath(url: string, path: string): boolean {
  const bare = (text: string): string => text.replace(/\/?(\?.*)?$/, "");
  return bare(url) === bare(path);
}

/** A connection gets one answer. Node would keep each further request until that had its own. */
function refuseRequest({ socket }: IncomingMessage): void {
  if (socket.writable) refuse(socket);
  else socket.destroy();
}

function refuse(socket: Socket): void {
  if (socket.writable) destroyAfter(socket, LINGER).end(NOT_FOUND).resume();
}
