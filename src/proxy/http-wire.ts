import type { Socket } from "node:net";
import { Duplex } from "node:stream";
import { PeerMonitor } from "../net/peer-monitor.js";
import { endWasReset, resetSocket, takeReadAhead } from "../net/socket.js";
import type { Stream } from "../protocol/streams/stream.js";

const NOTHING = Buffer.alloc(0);

/**
 * Stands between an application's socket and `node:http`, which closes a socket cleanly whatever went wrong.
 * Destroying this resets the socket instead, and ending it leaves the close to its owner.
 */
export class HttpWire extends Duplex {
  readonly #socket: Socket;
  readonly #since = performance.now();
  #monitor: PeerMonitor | undefined;
  #state: "open" | "writing" | "released" = "open";

  /** `unread` was taken from the socket already. */
  constructor(socket: Socket, unread: Buffer) {
    super({ autoDestroy: false });
    this.#socket = socket;
    this.push(unread);
    socket.on("data", this.#onData).on("end", this.#onEnd).on("close", this.#onClose);
    if (socket.readableEnded) this.#onEnd();
  }

  /** Calls back once the kernel has all that was written so far. */
  flush(done: () => void): void {
    if (this.writable) this.write(NOTHING, done);
    else done();
  }

  /** Looks out for the loss of the application, whose socket is not read while this stream is backed up. */
  watchOver(stream: Stream): void {
    const monitor = new PeerMonitor(this.#socket, stream, this.#since, () => this.destroy());
    this.#monitor?.stop();
    this.#monitor = monitor;
    monitor.watch();
    stream.whenClosed(() => monitor.stop());
  }

  /** Reads no more, and returns the bytes that were taken from the socket and not parsed. */
  stopReading(): Buffer {
    if (this.#state === "open") this.#state = "writing";
    this.#socket.pause().off("data", this.#onData).off("end", this.#onEnd);
    this.removeAllListeners("data").pause();
    return takeReadAhead(this);
  }

  /** Lets go of the socket, which is left open and paused. */
  release(): void {
    this.stopReading();
    this.#state = "released";
    this.#socket.off("close", this.#onClose);
    this.destroy();
  }

  override _read(): void {
    if (this.#state === "open") this.#socket.resume();
  }

  override _writev(writes: { chunk: Buffer }[], callback: () => void): void {
    const onWritten = (error?: Error | null): void => void (error ? this.destroy() : callback());
    this.#socket.cork();
    for (const write of writes)
      this.#socket.write(write.chunk, write === writes.at(-1) ? onWritten : undefined);
    this.#socket.uncork();
  }

  override _destroy(_error: Error | null, callback: () => void): void {
    this.#monitor?.stop();
    if (this.#state !== "released") resetSocket(this.#socket);
    callback();
  }

  readonly #onData = (bytes: Buffer): void => void (this.push(bytes) || this.#socket.pause());

  readonly #onEnd = (): void => void (endWasReset(this.#socket) ? this.destroy() : this.push(null));

  readonly #onClose = (): void => void this.destroy();
}
