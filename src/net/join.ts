import type { Socket } from "node:net";
import type { Sink } from "../protocol/streams/inbound.js";
import type { Stream } from "../protocol/streams/stream.js";
import { endWasReset, readInto, resetSocket } from "./socket.js";

const readBuffer = Buffer.alloc(64 * 1024);

/** Makes a socket and a stream behave as one connection: bytes, backpressure, half-closes and resets. */
export function join(socket: Socket, stream: Stream): void {
  if (socket.destroyed) stream.reset();
  else new Joint(socket, stream).start();
}

class Joint implements Sink {
  readonly #socket: Socket;
  readonly #stream: Stream;
  /** How many of the two directions have ended cleanly. */
  #ends = 0;
  #done: (() => void) | undefined;

  constructor(socket: Socket, stream: Stream) {
    this.#socket = socket;
    this.#stream = stream;
  }

  start(): void {
    const socket = this.#socket;
    const stream = this.#stream;
    socket.on("close", () => {
      if (this.#ends < 2) stream.reset();
    });
    readInto(socket, readBuffer, (length, bytes) => stream.write(bytes, length));
    if (socket.readableEnded) this.#onEnd();
    else socket.on("end", () => this.#onEnd());
    stream.attach(this);
  }

  deliver(views: Buffer[], done: () => void): void {
    const socket = this.#socket;
    const last = views.length - 1;
    this.#done = done;
    if (last > 0) socket.cork();
    for (let index = 0; index < last; index++) socket.write(views[index] as Buffer);
    socket.write(views[last] as Buffer, this.#onWritten);
    if (last > 0) socket.uncork();
  }

  end(): void {
    if (++this.#ends === 2) this.#socket.destroy();
    else this.#socket.end();
  }

  reset(): void {
    resetSocket(this.#socket);
  }

  resume(): void {
    this.#socket.resume();
  }

  readonly #onWritten = (error?: Error | null): void => {
    if (!error) this.#done?.();
  };

  #onEnd(): void {
    if (endWasReset(this.#socket)) {
      this.#stream.reset();
      return;
    }
    this.#ends++;
    this.#stream.end();
  }
}
