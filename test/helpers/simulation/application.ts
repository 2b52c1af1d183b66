import assert from "node:assert";
import { bytesOf } from "../random.js";

const NOISE = bytesOf("simulation", 1 << 20);

/** What one application will send, and how it writes and reads. */
export function planApplication(random, scale) {
  const size = random.pick([0, 1, random.int(0, 600), random.int(0, scale), random.int(0, scale)]);
  const start = random.int(0, NOISE.length - size);
  return {
    bytes: NOISE.subarray(start, start + size),
    maxWrite: Math.max(random.pick([1, 500, 5000, 70_000]), size >> 4),
    writePause: random.pick([0, 0, 20, 900]),
    readPause: random.pick([0, 0, 5, 400]),
    attachPause: random.pick([0, 0, 300]),
    resetAfter: random.chance(0.08) ? random.int(0, 3000) : undefined,
    // What became of it.
    started: false,
    received: 0,
    sentEnd: false,
    sawEnd: false,
    sawReset: undefined,
    closed: false,
  };
}

/** Runs an application on a stream, and checks each thing that it is told against what its peer did. */
export function runApplication(clock, random, stream, own, peer) {
  let written = 0;
  let paused = false;
  let delivering = false;
  own.started = true;

  function write() {
    if (paused || own.sentEnd || own.sawReset) return;
    const piece = Buffer.from(own.bytes.subarray(written, written + random.int(1, own.maxWrite)));
    written += piece.length;
    paused = piece.length > 0 && !stream.write(piece);
    piece.fill(0xdd);
    own.sentEnd = piece.length === 0;
    if (own.sentEnd) stream.end();
    else if (!paused) clock.after(random.next() * own.writePause, write);
  }

  function take(views) {
    for (const view of views) {
      const expected = peer.bytes.subarray(own.received, own.received + view.length);
      assert(view.equals(expected), "what arrived is not a prefix of what was sent");
      own.received += view.length;
    }
  }

  const sink = {
    deliver(views, done) {
      assert(!delivering && !own.sawEnd && !own.sawReset, "a delivery came out of turn");
      if (own.readPause === 0 || random.chance(0.3)) {
        take(views);
        return true;
      }
      delivering = true;
      // Looking late also shows that the views were not reused meanwhile.
      clock.after(random.next() * own.readPause, () => {
        take(views);
        delivering = false;
        done();
      });
      return false;
    },
    end() {
      assert(
        peer.sentEnd && own.received === peer.bytes.length,
        "a clean end came without all that was sent",
      );
      assert(!own.sawEnd && !own.sawReset, "an end came out of turn");
      own.sawEnd = true;
    },
    reset(reason) {
      assert(!own.sawReset, "a stream was reset twice");
      own.sawReset = reason;
    },
    resume() {
      paused = false;
      clock.defer(write);
    },
  };

  stream.whenClosed(() => (own.closed = true));
  clock.after(own.attachPause, () => {
    stream.attach(sink);
    write();
  });
  if (own.resetAfter !== undefined) clock.after(own.resetAfter, () => stream.reset());
}
