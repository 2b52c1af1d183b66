import type { Socket } from "node:net";
import { readInto } from "../net/socket.js";
import { Pool } from "../protocol/memory/pool.js";

/** Twice what we send, for a gateway that joins messages. */
export const MAX_PAYLOAD_BYTES = 64 * 1024;
const MAX_FRAME_BYTES = MAX_PAYLOAD_BYTES + 14;

const readBuffer = Buffer.alloc(256 * 1024);
const stores = new Pool(MAX_FRAME_BYTES);

/**
 * Stands between a socket and the WebSocket that reads it. `ws` keeps what it is given until a frame is whole, so it
 * needs fresh memory for each read, which costs a third of a receiver's time. Given whole frames it keeps nothing.
 */
export function feedWholeFrames(socket: Socket, onTooLarge: () => void): void {
  const readers = socket.listeners("data");
  const feed = (frame: Buffer): void => {
    for (const reader of readers) reader.call(socket, frame);
  };
  /** Holds a frame that spans reads. */
  let store: Buffer | undefined;
  let stored = 0;

  /** Takes up to one frame from the front of `bytes`, and returns how much that was. */
  function take(bytes: Buffer): number {
    const needed = frameLength(store?.subarray(0, stored) ?? bytes);
    if (needed > MAX_FRAME_BYTES) {
      onTooLarge();
      return bytes.length;
    }
    if (store === undefined && needed <= bytes.length) {
      feed(bytes.subarray(0, needed));
      return needed;
    }
    store ??= stores.take();
    const taken = bytes.copy(store, stored, 0, needed - stored);
    stored += taken;
    const frame = store.subarray(0, stored);
    if (frameLength(frame) === stored) {
      feed(frame);
      stores.give(store);
      [store, stored] = [undefined, 0];
    }
    return taken;
  }

  socket.removeAllListeners("data");
  readInto(
    socket,
    () => readBuffer,
    (length, bytes) => {
      for (let at = 0; at < length && !socket.destroyed; ) at += take(bytes.subarray(at, length));
      return true;
    },
  );
}

/** The length of the frame that begins so, or of as much of its header as it takes to tell. `ws` judges the rest. */
function frameLength(start: Buffer): number {
  const second = start[1];
  if (second === undefined) return 2;
  const short = second & 0x7f;
  const header = short === 127 ? 10 : short === 126 ? 4 : 2;
  if (start.length < header) return header;
  const payload =
    short === 127 ? Number(start.readBigUInt64BE(2)) : short === 126 ? start.readUInt16BE(2) : short;
  return header + (second & 0x80 ? 4 : 0) + payload;
}
