import { FrameReader } from "../../src/framing/frame-reader.js";

/**
 * Feeds `wire` to a decoder in reads of the given sizes, over and over, until it has made `count` frames.
 * Gives `frames` with either the `error` that stopped it or the bytes that are left `unread`.
 */
export function decodeSplit(decoder, wire, sizes = [wire.length], count = 1) {
  const reader = new FrameReader();
  const frames = [];
  try {
    for (let at = 0, reads = 0; at < wire.length; reads++) {
      const read = Buffer.from(wire.subarray(at, at + sizes[reads % sizes.length]));
      at += read.length;
      reader.push(read);
      while (frames.length < count) {
        const frame = reader.next(decoder);
        if (frame === undefined) break;
        frames.push(frame);
      }
    }
  } catch (error) {
    return { frames, error };
  }
  return { frames, unread: Buffer.from(reader.takeUnread()) };
}
