import type { Socket } from "node:net";
import type { Sink } from "../protocol/streams/delivery.js";
import type { Stream } from "../protocol/streams/stream.js";
import { PeerMonitor } from "./peer-monitor.js";
import { endWasReset, readInto, readLeftover, resetSocket, SocketWriter } from "./socket.js";

/** A stream with credit to spare reads more at a time. One that is stalled is left holding only a small read. */
const largeRead = Buffer.alloc(256 * 1024);
const smallRead = largeRead.subarray(0, 64 * 1024);

/** Makes a socket and a stream behave as one connection: bytes, backpressure, half-closes and resets. */
export function splice(socket: Socket, stream: Stream): void {
  if (socket.destroyed) stream.reset();
  else new Splice(socket, stream).start();
}

class Splice implements Sink {
  readonly #socket: Socket;
  readonly #writer: SocketWriter;
  readonly #stream: Stream;
  /** How many of the two directions have ended cleanly. */
  #ends = 0;
  #done: (() => void) | undefined;
  readonly #since = performance.now();
  /** Made when the socket first stops being read. */
  #monitor: PeerMonitor | undefined;

  constructor(socket: Socket, stream: Stream) {
    this.#socket = socket;
    this.#writer = new SocketWriter(socket);
    this.#stream = stream;
  }

  start(): void {
    const socket = this.#socket;
    const stream = this.#stream;
    socket.on("close", () => {
      this.#monitor?.stop();
      if (this.#ends < 2) stream.reset();
    });
    readInto(
      socket,
      () => (stream.spareCredit >= largeRead.length ? largeRead : smallRead),
      (length, bytes) => stream.write(bytes, length) || this.#stopReading(),
    );
    if (socket.readableEnded) this.#onEnd();
    else socket.on("end", () => this.#onEnd());
    stream.attach(this);
  }

  deliver(views: Buffer[], done: () => void): boolean {
    this.#done = done;
    return this.#writer.write(views, this.#onWritten);
  }

  end(): void {
    if (++this.#ends === 2) this.#socket.destroy();
    else this.#socket.end();
  }

  reset(): void {
    resetSocket(this.#socket);
  }

  resume(): void {
    if (this.#socket.readableEnded) return;
    this.#monitor?.rest();
    this.#socket.resume();
  }

  #stopReading(): false {
    this.#monitor ??= new PeerMonitor(this.#socket, this.#stream, this.#since, () => this.#salvage());
    this.#monitor.watch();
    return false;
  }

  readonly #onWritten = (error?: Error | null): void => {
    if (error) this.#salvage();
    else this.#done?.();
  };

  /** A far end that answers early and closes, as with an HTTP 413, breaks our write. Its answer still counts. */
  #salvage(): void {
    while (this.#stream.spareCredit > 0) {
      const length = readLeftover(this.#socket, smallRead);
      if (length === 0) break;
      this.#stream.write(smallRead, length);
    }
    this.#stream.reset();
  }

  #onEnd(): void {
    if (endWasReset(this.#socket)) {
      this.#stream.reset();
      return;
    }
    if (++this.#ends < 2) this.#stopReading();
    this.#stream.end();
  }
}
