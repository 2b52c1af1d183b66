import { FORWARD } from "./ends.js";

const BLOCK = Buffer.alloc(65_536);

export const silence = ({ up, down }) => {
  up.dead = down.dead = true;
};

/** Opens a stream on which `from` sends without end. `total` counts what `to` has read, which stops at `stallAt`. */
export function transfer(from, to) {
  const progress = { total: 0, stream: to.open(FORWARD), paused: false, stallAt: Number.POSITIVE_INFINITY };
  from.onStream = (stream) => {
    const resume = () => {
      while (!progress.paused && stream.write(BLOCK));
    };
    stream.attach({ resume, reset: () => {} });
    resume();
    from.onStream = (next) => next.end();
  };
  progress.stream.attach({
    deliver: (views) =>
      views.every((view) => (progress.total += view.length)) && progress.total < progress.stallAt,
    reset: (reason) => (progress.reset = reason),
  });
  return progress;
}

export const download = ({ client, server }) => transfer(server, client);
export const upload = ({ client, server }) => transfer(client, server);

/** How long it takes until `done()` holds. */
export function timeUntil(clock, done) {
  const start = clock.now();
  clock.run(600_000, done);
  return clock.now() - start;
}

/** Bytes a millisecond over `ms`, after `settle`. */
export function rateOf(clock, progress, settle, ms) {
  clock.run(settle);
  const before = progress.total;
  clock.run(ms);
  return (progress.total - before) / ms;
}
