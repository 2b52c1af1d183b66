import type { Sink } from "../protocol/streams/delivery.js";
import type { Stream } from "../protocol/streams/stream.js";

// Local ends of streams that have no socket.

const ignore = (): void => {};

/** For a stream on which the peer has nothing to send. */
export function dataless(
  stream: Stream,
  { end = ignore, reset = ignore }: Partial<Pick<Sink, "end" | "reset">>,
): Sink {
  const deliver = (): boolean => {
    stream.reset();
    return true;
  };
  return { deliver, end, reset, resume: ignore };
}

/** Makes two streams behave as one connection. Each gives credit only as the other takes its bytes. */
export function spliceStreams(a: Stream, b: Stream): void {
  /** By the stream that was full: what lets the other's bytes flow again. */
  const blocked = new Map<Stream, () => void>();
  const sink = (from: Stream, to: Stream): Sink => ({
    deliver(views, done): boolean {
      let room = true;
      for (const view of views) room = to.write(view);
      if (!room) blocked.set(to, done);
      return room;
    },
    end: () => to.end(),
    reset: (reason) => to.reset(reason),
    resume(): void {
      const done = blocked.get(from);
      if (blocked.delete(from) && done) process.nextTick(done);
    },
  });
  a.attach(sink(a, b));
  b.attach(sink(b, a));
}
