import type { Socket } from "node:net";
import type { Decoder } from "../framing/codec.js";
import { FrameReader } from "../framing/frame-reader.js";
import { systemClock } from "../protocol/clock.js";
import { StrangerPool, type StrangerPoolOptions } from "../protocol/stranger-pool.js";
import { destroyAfter } from "./socket.js";

// A stranger is a connection whose greeting, request or name has not been accepted. On every listener it has:
// - a deadline, and a place in that listener's `StrangerPool`;
// - a cap on bytes, which is counted at the socket, since TLS and `ws` buffer on their own;
// - a cap on messages: each is asked for with `readFrame`, and no parser is left to run on its input.

/** Room for a PROXY header, a TLS handshake and the longest request that any listener takes. */
export const MAX_STRANGER_BYTES = 128 * 1024;
/** How long a connection that has had our last word may take to close, in milliseconds. */
export const LINGER = 1000;

/** A pool of sockets, each of which leaves it by closing. */
export class SocketPool extends StrangerPool<Socket> {
  constructor(options: Omit<StrangerPoolOptions<Socket>, "clock">) {
    super({ ...options, clock: systemClock });
  }

  override add(socket: Socket): void {
    super.add(socket.once("close", () => this.delete(socket)));
  }
}

export function pastByteCap(socket: Socket): boolean {
  return socket.bytesRead > MAX_STRANGER_BYTES;
}

/** The connection closed, or ran past the cap on bytes, so there is nobody to answer. */
export class StrangerGone extends Error {
  override readonly name = "StrangerGone";
}

/**
 * Reads one frame, and leaves the socket paused with all that the decoder did not take. Rejects with what the decoder
 * throws, or with `StrangerGone`.
 */
export function readFrame<Frame>(socket: Socket, decoder: Decoder<Frame>): Promise<Frame> {
  return new Promise((resolve, reject) => {
    const reader = new FrameReader();
    function stop(): void {
      socket.pause().off("data", onData).off("end", onGone).off("close", onGone);
    }
    function onGone(): void {
      stop();
      reject(new StrangerGone());
    }
    function onData(bytes: Buffer): void {
      try {
        reader.push(bytes);
        const frame = reader.next(decoder);
        if (frame !== undefined) {
          stop();
          socket.unshift(reader.takeUnread());
          resolve(frame);
        } else if (pastByteCap(socket)) {
          onGone();
        }
      } catch (error) {
        stop();
        reject(error);
      }
    }
    if (socket.readable) socket.on("data", onData).on("end", onGone).on("close", onGone).resume();
    else onGone();
  });
}

/**
 * Sends a last word and closes. Closing on unread input sends a reset, which could overtake that word, so input is read
 * and dropped meanwhile, up to the cap.
 */
export function hangUp(socket: Socket, lastWord: Buffer | string, linger: number = LINGER): void {
  if (!socket.writable) return void socket.destroy();
  const limit = socket.bytesRead + MAX_STRANGER_BYTES;
  destroyAfter(socket, linger).end(lastWord);
  socket.on("data", () => socket.bytesRead > limit && socket.pause()).resume();
}
