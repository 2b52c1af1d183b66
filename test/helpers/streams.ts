import { once } from "node:events";
import { connect, createServer } from "node:net";
import { Readable, Writable } from "node:stream";
import { onTestFinished } from "vitest";

/** A stream that yields exactly these reads, then ends. */
export const source = (...reads) => Readable.from(reads.map((read) => Buffer.from(read)));

export const byteByByte = (bytes) => source(...[...Buffer.from(bytes)].map((byte) => [byte]));

/** A stream that yields only what the test pushes. */
export const manualSource = () => new Readable({ read() {} });

/** A stream that finishes no write until `flush` is called. */
export function stalledSink() {
  const written = [];
  let held = null;
  let stalled = true;
  const stream = new Writable({
    write(bytes, _encoding, done) {
      written.push(bytes);
      if (stalled) held = done;
      else done();
    },
  });
  const flush = () => {
    stalled = false;
    held?.();
  };
  return { stream, written, flush };
}

export async function socketPair() {
  const server = createServer({ allowHalfOpen: true }).listen(0, "127.0.0.1");
  await once(server, "listening");
  const near = connect({ host: "127.0.0.1", port: server.address().port, allowHalfOpen: true });
  const [[far]] = await Promise.all([once(server, "connection"), once(near, "connect")]);
  server.close();
  onTestFinished(() => {
    near.destroy();
    far.destroy();
  });
  return [near, far];
}

export async function collect(frames) {
  const all = [];
  for await (const frame of frames) all.push(frame);
  return all;
}
