import type { Socket } from "node:net";
import type { WebSocket } from "ws";
import { inWords, systemCode } from "../errors.js";
import { destroyAfter } from "../net/socket.js";
import { LINGER, PEER_CLOSED } from "../net/socket-link.js";
import { LinkError } from "../protocol/errors.js";
import { Link, type Wire } from "../protocol/link/link.js";
import { feedWholeFrames, MAX_PAYLOAD_BYTES } from "./whole-frames.js";

/** Some gateways take no larger message. */
const MESSAGE_BYTES = 32 * 1024;
const NORMAL_CLOSURE = 1000;

/** For both sides. The limits bound what one unfinished message can pin. */
export const WEBSOCKET_OPTIONS = {
  perMessageDeflate: false,
  autoPong: false,
  skipUTF8Validation: true,
  closeTimeout: LINGER,
  maxPayload: MAX_PAYLOAD_BYTES,
  maxFragments: 1024,
} as const;

/** Carries a link in binary messages. The link exists from the connection's start, so that closing it ends any stage. */
export class WebSocketWire implements Wire {
  readonly link: Link = new Link(this);

  #socket: Socket;
  #webSocket: WebSocket | undefined;
  /** Whether the link has written. Until then nothing else may leave either, not even a pong. */
  #spoken = false;
  #pongUnderWay = false;
  #unansweredPing: Buffer | undefined;

  constructor(socket: Socket) {
    this.#socket = socket;
    socket.on("error", (error) => this.#close(inWords(error))).on("close", () => this.#close(PEER_CLOSED));
  }

  /** The upgrade is done. `socket` is what the WebSocket runs on: the first one, or TLS over it. */
  open(webSocket: WebSocket, socket: Socket): void {
    this.#webSocket = webSocket;
    this.#socket = socket;
    socket.cork();
    socket.prependListener("end", () => this.#close(PEER_CLOSED));
    socket.prependListener("error", (error) => this.#close(inWords(error)));
    webSocket.on("message", (bytes: Buffer) => this.link.receive(bytes));
    webSocket.on("ping", (ping) => this.#answer(webSocket, Buffer.from(ping)));
    webSocket.on("error", (error) =>
      this.#close(`the WebSocket broke a rule or limit (${systemCode(error)})`),
    );
    feedWholeFrames(socket, () => this.#close("a WebSocket frame is too large"));
  }

  write(bytes: Buffer, done: () => void): boolean {
    if (this.#spoken) this.#socket.cork();
    this.#spoken = true;
    for (let at = 0; at < bytes.length; at += MESSAGE_BYTES) {
      const end = at + MESSAGE_BYTES;
      this.#webSocket?.send(bytes.subarray(at, end), end < bytes.length ? undefined : done);
    }
    this.#socket.uncork();
    return false;
  }

  end(): void {
    destroyAfter(this.#socket, LINGER);
    this.#webSocket?.close(NORMAL_CLOSURE);
  }

  destroy(): void {
    this.#socket.destroy();
  }

  pause(): void {
    this.#webSocket?.pause();
  }

  resume(): void {
    this.#webSocket?.resume();
  }

  /** While a pong waits to leave, only the latest ping is kept, as RFC 6455 allows. */
  #answer(webSocket: WebSocket, ping: Buffer): void {
    this.#unansweredPing = this.#pongUnderWay ? ping : undefined;
    if (this.#pongUnderWay) return;
    this.#pongUnderWay = true;
    webSocket.pong(ping, undefined, () => {
      this.#pongUnderWay = false;
      if (this.#unansweredPing) this.#answer(webSocket, this.#unansweredPing);
    });
  }

  #close(why: string): void {
    this.link.close(new LinkError("closed", why));
  }
}
