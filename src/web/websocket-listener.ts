import { IncomingMessage } from "node:http";
import type { Socket } from "node:net";
import { TLSSocket } from "node:tls";
import { WebSocketServer } from "ws";
import type { Decoder } from "../framing/codec.js";
import type { WebPart } from "../net/address.js";
import { BadRequest, headDecoder, lastResponse, type RequestHead } from "../net/http-head.js";
import { hangUp, pastByteCap, readFrame } from "../net/strangers.js";
import type { Origin } from "../protocol/endpoint.js";
import type { Link } from "../protocol/link/link.js";
import { forwardedSource } from "./forwarded.js";
import type { WebServerSettings } from "./settings.js";
import { WEBSOCKET_OPTIONS, WebSocketWire } from "./websocket-wire.js";

const MAX_HEAD_BYTES = 16 * 1024;
const NOT_FOUND = lastResponse("404 Not Found", "");

type Settings = WebServerSettings & { healthPath?: string | undefined };

export type Preamble = Decoder<Origin | null>;

/** A connection as the server's handshake takes it. */
export interface Arrival {
  link: Link;
  preamble: Preamble | undefined;
}

/**
 * The server's side of a `ws://` or `wss://` listener. Each connection is a link at once, with TLS and the upgrade
 * behind its wire, so the handshake's pool of strangers covers them.
 */
export class WebSocketListener {
  readonly #web: WebPart;
  readonly #settings: () => Settings;
  readonly #unready: () => string | undefined;
  readonly #upgrader = new WebSocketServer({ ...WEBSOCKET_OPTIONS, noServer: true, clientTracking: false });

  /** `unready` says why the server is not ready, if it is not. */
  constructor(web: WebPart, settings: () => Settings, unready: () => string | undefined) {
    this.#unready = unready;
    this.#web = web;
    this.#settings = settings;
    this.#upgrader.on("wsClientError", (_error, _socket, request) => hangUp(request.socket, NOT_FOUND));
  }

  accept(socket: Socket, preamble: Preamble | undefined): Arrival {
    const wire = new WebSocketWire(socket);
    const { link } = wire;
    socket.allowHalfOpen = false;
    if (preamble === undefined) {
      this.#serve(socket, wire);
      return { link, preamble };
    }

    // The handshake reads the preamble from the bare socket, as on any listener. What follows it is put back.
    const feed = (bytes: Buffer): void => {
      if (pastByteCap(socket)) socket.pause();
      else link.receive(bytes);
    };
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
    const socket = this.#web.secure ? this.#secure(bare, wire) : bare;
    readFrame(socket, headDecoder(MAX_HEAD_BYTES))
      .then((head) => this.#answer(head, socket, wire))
      .catch((error) => (error instanceof BadRequest ? hangUp(socket, NOT_FOUND) : socket.destroy()));
  }

  #secure(bare: Socket, wire: WebSocketWire): Socket {
    const socket = new TLSSocket(bare, { isServer: true, secureContext: this.#settings().certificate });
    // Outside a `tls.Server`, Node tells of a bad record only by this private event, and keeps all that follows it.
    for (const event of ["error", "_tlsError"]) socket.on(event, () => socket.destroy());
    wire.auditRegularly();
    return socket;
  }

  #answer(head: RequestHead, socket: Socket, wire: WebSocketWire): void {
    const { method, url, headers } = head;
    if (!samePath(url, this.#web.path) || !/\bupgrade\b/i.test(headers.connection ?? "")) {
      hangUp(socket, this.#healthAnswer(head) ?? NOT_FOUND);
      return;
    }
    const { origin } = wire.link;
    const forwardedFor = headers["x-forwarded-for"] ?? "";
    if (origin) origin.source = forwardedSource(origin.source, forwardedFor, this.#settings().trustProxy);
    const request = Object.assign(new IncomingMessage(socket), { method, url, headers });
    this.#upgrader.handleUpgrade(request, socket, Buffer.alloc(0), (webSocket) =>
      wire.open(webSocket, socket),
    );
  }

  #healthAnswer({ method, url }: RequestHead): string | undefined {
    const { healthPath } = this.#settings();
    if (healthPath === undefined || !samePath(url, healthPath) || !/^(GET|HEAD)$/.test(method))
      return undefined;
    const why = this.#unready();
    const options = { method, headers: { "Cache-Control": "no-store" } };
    return lastResponse(why ? "503 Service Unavailable" : "200 OK", `${why ?? "ready"}\n`, options);
  }
}

/** The query and a final slash do not count. */
function samePath(url: string, path: string): boolean {
  const bare = (text: string): string => text.replace(/\/?(\?.*)?$/, "");
  return bare(url) === bare(path);
}
