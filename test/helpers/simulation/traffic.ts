import { echo, FORWARD } from "./ends.js";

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

/** How long the client takes to fetch so many bytes on a new stream. */
export function timeToFetch({ clock, client, server }, bytes) {
  server.onStream = (stream) => {
    let left = bytes;
    const resume = () => {
      for (let room = true; room && left > 0; left -= BLOCK.length)
        room = stream.write(BLOCK, Math.min(left, BLOCK.length));
      if (left <= 0) stream.end();
    };
    stream.attach({ resume, end: () => {}, reset: () => {} });
    resume();
  };
  const stream = client.open(FORWARD);
  let ended = false;
  stream.attach({ deliver: () => true, end: () => (ended = true), reset: () => {} });
  const took = timeUntil(clock, () => ended);
  stream.end();
  return took;
}

/** Sends a byte every 100 ms on a new stream, which the server returns. Gives the list of how long each took. */
export function echoes({ clock, client, server }) {
  const [times, sentAt] = [[], []];
  const stream = client.open(FORWARD);
  stream.attach({
    deliver(views) {
      for (const at of sentAt.splice(0, Buffer.concat(views).length)) times.push(clock.now() - at);
      return true;
    },
    reset: () => {},
  });
  echo(server);
  clock.run(5000, () => server.size === client.size);
  const send = () => {
    sentAt.push(clock.now());
    stream.write(Buffer.of(0));
    clock.after(100, send);
  };
  send();
  return times;
}

export const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];
