import type { Socket } from "node:net";
import type { WebSocket } from "ws";
import { inWords, systemCode } from "../errors.js";
import { destroyAfter, takeReadAhead } from "../net/socket.js";
import { PEER_CLOSED } from "../net/socket-link.js";
import { LINGER, pastByteCap } from "../net/strangers.js";
import { LinkError } from "../protocol/errors.js";
import { Link, type Wire } from "../protocol/link/link.js";
import { FramingAllowance } from "./framing-allowance.js";

/** Some gateways take no larger message. */
const MESSAGE_BYTES = 32 * 1024;
const NORMAL_CLOSURE = 1000;
/** All that a client sends before we answer is its hello, of 1,400 bytes. This caps a stranger's frames too. */
const MAX_STRANGER_FRAME_BYTES = 4096;
/** How often the socket beneath TLS is counted, in milliseconds. */
const AUDIT_INTERVAL = { stranger: 100, peer: 1000 };

/** For both sides. The limits bound what one unfinished message can pin. */
export const WEBSOCKET_OPTIONS = {
  perMessageDeflate: false,
  autoPong: false,
  skipUTF8Validation: true,
  closeTimeout: LINGER,
  // Twice what we send, for a gateway that joins messages.
  maxPayload: 2 * MESSAGE_BYTES,
  maxFragments: 1024,
} as const;

/** Carries a link in binary messages. The link exists from the connection's start, so that closing it ends any stage. */
export class WebSocketWire implements Wire {
  readonly link: Link = new Link(this);

  /** The connection, where bytes are counted. */
  readonly #bare: Socket;
  /** What the WebSocket runs on: the connection, or TLS over it. */
  #socket: Socket;
  #webSocket: WebSocket | undefined;
  /** Made at the link's first write. Until then the peer is a stranger, and nothing may leave, not even a pong. */
  #allowance: FramingAllowance | undefined;
  #strangerFrameBytes = 0;
  #auditTimer: NodeJS.Timeout | undefined;
  #pongUnderWay = false;
  #unansweredPing: Buffer | undefined;

  constructor(socket: Socket) {
    this.#bare = socket;
    this.#socket = socket;
    socket.on("error", (error) => this.#close(inWords(error)));
    socket.on("close", () => {
      clearTimeout(this.#auditTimer);
      this.#close(PEER_CLOSED);
    });
  }

  /** TLS can take bytes from the connection and emit nothing, so a timer has to count them. */
  auditRegularly(): void {
    const interval = this.#allowance ? AUDIT_INTERVAL.peer : AUDIT_INTERVAL.stranger;
    this.#auditTimer = setTimeout(() => this.#audit() && this.auditRegularly(), interval);
  }

  /** The upgrade is done. `socket` is what the WebSocket runs on. */
  open(webSocket: WebSocket, socket: Socket): void {
    this.#webSocket = webSocket;
    this.#socket = socket;
    socket.cork();
    socket.prependListener("end", () => this.#close(PEER_CLOSED));
    socket.prependListener("error", (error) => this.#close(inWords(error)));
    socket.on("readable", this.#readFromStranger).on("data", () => this.#audit());
    webSocket.on("message", (bytes: Buffer) => {
      this.#allowance?.countMessage(bytes.length);
      this.link.receive(bytes);
    });
    webSocket.on("ping", (ping) => {
      this.#allowance?.countMessage(0);
      this.#answer(webSocket, Buffer.from(ping));
    });
    webSocket.on("pong", () => this.#allowance?.countMessage(0));
    webSocket.on("error", (error) =>
      this.#close(`the WebSocket broke a rule or limit (${systemCode(error)})`),
    );
  }

  write(bytes: Buffer, done: () => void): boolean {
    if (this.#allowance) {
      this.#socket.cork();
    } else {
      this.#allowance = new FramingAllowance(this.#bare.bytesRead, performance.now());
      this.#socket.off("readable", this.#readFromStranger);
    }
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
    // `ws` would parse what is left in the socket's buffer.
    takeReadAhead(this.#socket.removeAllListeners("data"));
    this.#socket.destroy();
  }

  pause(): void {
    this.#webSocket?.pause();
  }

  resume(): void {
    this.#webSocket?.resume();
  }

  /** While this listens, `ws` gets only what it reads, so input past the cap is never parsed. */
  readonly #readFromStranger = (): void => {
    this.#strangerFrameBytes += this.#socket.readableLength;
    if (this.#strangerFrameBytes > MAX_STRANGER_FRAME_BYTES)
      this.#close("too much came ahead of the handshake");
    else while (this.#socket.read() !== null);
  };

  /** Returns whether the link is still open. */
  #audit(): boolean {
    const fine = this.#allowance?.settle(this.#bare.bytesRead, performance.now()) ?? !pastByteCap(this.#bare);
    if (!fine) this.#close("the WebSocket brings too many frames with too little in them");
    return !this.link.closed;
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
