import { readSync, writeSync, writevSync } from "node:fs";
import type { Socket } from "node:net";
import type { Readable } from "node:stream";
import { systemCode } from "../errors.js";
import { countDescriptor } from "./descriptors.js";
import { keepAlive } from "./keepalive.js";

/** The parts of a socket that are private to Node. Each use has a fallback for when they are not there. */
interface Internals {
  _handle?: { fd?: number; useUserBuffer?(buffer: Buffer): void } | null;
  [slot: symbol]: unknown;
}

interface ReadSlots {
  buffer: symbol;
  callback: symbol;
  nextBuffer: symbol;
}

export const SOCKET_OPTIONS = { allowHalfOpen: true, noDelay: true } as const;

/** Windows resets only a connection that Node has heard of, which gets this many milliseconds to come about. */
const CONNECT_GRACE = 250;

let readSlots: ReadSlots | null | undefined;
const probe = Buffer.alloc(1);
const NOTHING = Buffer.alloc(0);

function ignore(): void {}

/** Every socket passes through here. Its errors show as its `close`, and can never reach the process. */
export function adopt(socket: Socket): Socket {
  countDescriptor(socket);
  keepAlive(socket);
  return socket.on("error", ignore);
}

/** Gives a socket this many milliseconds to close by itself. */
export function destroyAfter(socket: Socket, ms: number): Socket {
  const timer = setTimeout(() => socket.destroy(), ms);
  return socket.once("close", () => clearTimeout(timer));
}

/** Closes with a TCP reset, so that the application cannot take a failure for a clean end. */
export function resetSocket(socket: Socket): void {
  if (socket.destroyed) return;
  // While a shutdown is under way, libuv refuses the reset and Node then leaks the descriptor.
  if (socket.writableEnded && !socket.writableFinished && socket.writableLength === 0) {
    socket.once("finish", () => resetSocket(socket));
    return;
  }
  if (socket.connecting) {
    if (!socket.localPort) return void socket.destroy(); // Nothing has been sent.
    // The kernel may have connected already. Node would put the reset off until it hears so, which can take minutes.
    if (descriptorOf(socket) >= 0) Object.assign(socket, { connecting: false });
    else destroyAfter(socket, CONNECT_GRACE);
  }
  try {
    socket.resetAndDestroy();
  } catch {
    socket.destroy(); // A Unix socket has no reset.
  }
}

/**
 * Whether the end that Node has just reported was really a reset. When data and a reset arrive together,
 * libuv reads the data and then assumes a clean end. One more read tells the truth.
 */
export function endWasReset(socket: Socket): boolean {
  const fd = descriptorOf(socket);
  if (fd < 0) return false;
  try {
    return readSync(fd, probe, 0, 1, null) > 0;
  } catch {
    return true;
  }
}

/**
 * What has become of the peer of a socket that is not being read, which Node does not watch. A write of no bytes
 * tells. "left" means that the peer ended cleanly before it went. "broken" is told only once, and must be acted on.
 */
export function checkPeer(socket: Socket): "there" | "left" | "broken" {
  // A write that waits will fail by itself.
  if (socket.destroyed || socket.writableLength > 0) return "there";
  const fd = descriptorOf(socket);
  try {
    if (fd >= 0) writeSync(fd, NOTHING);
    else if (socket.writable && socket.localPort) socket.write(NOTHING); // A failure closes the socket.
    return "there";
  } catch (error) {
    const code = systemCode(error);
    if (code === "EPIPE") return socket.writableEnded ? "there" : "left";
    return code === "EAGAIN" ? "there" : "broken";
  }
}

/** All that Node has read ahead. One `read()` gives only the first piece, on a flowing stream and from Node 26 on any. */
export function takeReadAhead(readable: Readable): Buffer {
  const pieces: Buffer[] = [];
  while (readable.readableLength > 0 && !readable.destroyed) pieces.push(readable.read());
  return pieces.length === 0 ? NOTHING : Buffer.concat(pieces);
}

/**
 * Reads a socket into buffers that many sockets can share: the bytes are good until `onRead` returns.
 * Returning false pauses the socket. Node offers this only as an option for sockets that it dials, so the
 * same slots are set by hand. Returns false if they were not found and `data` events stand in.
 */
export function readInto(
  socket: Socket,
  nextBuffer: () => Buffer,
  onRead: (length: number, bytes: Buffer) => boolean,
): boolean {
  const internals = socket as unknown as Internals;
  if (readSlots === undefined) readSlots = findReadSlots(socket);

  if (readSlots === null || internals._handle?.useUserBuffer === undefined) {
    socket.on("data", (bytes: Buffer) => void (onRead(bytes.length, bytes) || socket.pause())).resume();
    return false;
  }

  const early = takeReadAhead(socket);
  const buffer = nextBuffer();
  internals[readSlots.buffer] = buffer;
  internals[readSlots.callback] = onRead;
  internals[readSlots.nextBuffer] = nextBuffer;
  internals._handle.useUserBuffer(buffer);
  if (early.length === 0 || onRead(early.length, early)) socket.resume();
  else socket.pause();
  return true;
}

/** Reads what a broken socket still holds, which Node would throw away. 0 when there is no more. */
export function readLeftover(socket: Socket, buffer: Buffer): number {
  try {
    return readSync(descriptorOf(socket), buffer, 0, buffer.length, null);
  } catch {
    return 0;
  }
}

/** Writes to a socket straight from the caller's stack when it has room, and through Node's queue when not. */
export class SocketWriter {
  readonly #socket: Socket;
  readonly #fd: number;

  constructor(socket: Socket) {
    this.#socket = socket;
    this.#fd = descriptorOf(socket);
  }

  /** True if the kernel took everything. Otherwise the views belong to the socket until `done` is called. */
  write(views: Buffer[], done: (error?: Error | null) => void): boolean {
    const socket = this.#socket;
    let written = this.#writeNow(views);
    let index = 0;
    for (; index < views.length && written >= (views[index] as Buffer).length; index++) {
      written -= (views[index] as Buffer).length;
    }
    if (index === views.length) return true;

    socket.cork();
    for (; index < views.length; index++, written = 0) {
      socket.write((views[index] as Buffer).subarray(written), index === views.length - 1 ? done : undefined);
    }
    socket.uncork();
    return false;
  }

  #writeNow(views: Buffer[]): number {
    // A socket is marked destroyed before its descriptor is closed, so a number that was reused is never written.
    if (this.#fd < 0 || this.#socket.destroyed || this.#socket.writableLength > 0) return 0;
    try {
      return views.length === 1 ? writeSync(this.#fd, views[0] as Buffer) : writevSync(this.#fd, views);
    } catch {
      return 0; // It is full, or broken. Node's own write finds out which.
    }
  }
}

/** Negative where Node has none to show, as on Windows. */
export function descriptorOf(socket: Socket): number {
  return (socket as unknown as Internals)._handle?.fd ?? -1;
}

function findReadSlots(socket: Socket): ReadSlots | null {
  const symbols = Object.getOwnPropertySymbols(socket);
  const [buffer, callback, nextBuffer] = ["kBuffer", "kBufferCb", "kBufferGen"].map((name) =>
    symbols.find((symbol) => symbol.description === name),
  );
  return buffer && callback && nextBuffer ? { buffer, callback, nextBuffer } : null;
}
