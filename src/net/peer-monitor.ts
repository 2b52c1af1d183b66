import type { Socket } from "node:net";
import type { Stream } from "../protocol/streams/stream.js";
import { KEEPALIVE_IDLE } from "./keepalive.js";
import { checkPeer } from "./socket.js";

// All in milliseconds.
const INTERVAL = 3000;
/** How long the stream of a peer that has left may stand still, if the far side can have taken all it sent. */
const SHORT_PATIENCE = 45_000;
/** The same, if some of it may still wait for a slow reader, where a reset would cut it off. */
const LONG_PATIENCE = 600_000;
/** So much fits in the far application's own socket, whether it reads or not. */
const FEW_BYTES = 64 * 1024;

/** Looks for the loss of a socket's peer while nothing reads the socket: under backpressure, or after its end. */
export class PeerMonitor {
  readonly #socket: Socket;
  readonly #stream: Pick<Stream, "bytesSent" | "queued">;
  readonly #since: number;
  readonly #onGone: () => void;
  #timer: NodeJS.Timeout | undefined;
  #unread = false;
  #sent = 0;
  #stillFor = 0;

  /** `since` is when the socket was connected. */
  constructor(
    socket: Socket,
    stream: Pick<Stream, "bytesSent" | "queued">,
    since: number,
    onGone: () => void,
  ) {
    this.#socket = socket;
    this.#stream = stream;
    this.#since = since;
    this.#onGone = onGone;
  }

  watch(): void {
    this.#unread = true;
    this.#timer ??= setInterval(() => this.#look(), INTERVAL).unref();
  }

  /** The socket is read again. A busy one changes over all the time, so the timer is left to find that out. */
  rest(): void {
    this.#unread = false;
  }

  stop(): void {
    clearInterval(this.#timer);
    this.#timer = undefined;
  }

  #look(): void {
    const { bytesSent } = this.#stream;
    this.#stillFor = bytesSent === this.#sent ? this.#stillFor + INTERVAL : 0;
    this.#sent = bytesSent;
    if (!this.#unread) this.stop();
    else if (this.#isGone()) this.#onGone();
  }

  #isGone(): boolean {
    const peer = checkPeer(this.#socket);
    if (peer !== "left") return peer === "broken";
    // Before the first keepalive probe, a TCP peer can only have reset. Later it may have closed in good order.
    if (this.#socket.localPort && performance.now() - this.#since < KEEPALIVE_IDLE) return true;
    const allTaken = this.#socket.readableEnded && this.#stream.queued === 0 && this.#sent <= FEW_BYTES;
    return this.#stillFor >= (allTaken ? SHORT_PATIENCE : LONG_PATIENCE);
  }
}
