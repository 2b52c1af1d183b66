// A protocol that switches modes. Lines of key=value and an empty line announce a body of `size` raw bytes,
// which the receiver must buffer, stream or skip before it asks for the next announcement.
import { pipeline } from "node:stream/promises";
import { Framed, lines } from "sealed-tunnel/framing";

export class TransferError extends Error {
  name = "TransferError";
}

const MAX_FIELDS = 32;
const MAX_BUFFERED_BYTES = 1024 * 1024;
const text = lines({ maxBytes: 1024 });

/** Yields whatever has arrived, up to `size` bytes, so a body of any length needs one read's memory. */
const upTo = (size) => ({
  decode: (buffer) => (buffer.length > 0 ? buffer.take(Math.min(size, buffer.length)) : undefined),
  encode: (bytes) => (bytes.length <= size ? bytes : fail("the body is longer than announced")),
});

export class Transfer {
  #framed;
  #unreadBytes = 0;

  constructor(stream) {
    this.#framed = new Framed(stream, text);
  }

  /** Sends `fields`, then `fields.size` bytes from an iterable of buffers, such as a file stream. */
  async send(fields, pieces) {
    const out = this.#framed.swap(text);
    for (const [key, value] of Object.entries(fields)) await out.send(`${key}=${value}`);
    await out.send("");
    let left = fields.size;
    for await (const piece of pieces) {
      await out.swap(upTo(left)).send(piece);
      left -= piece.length;
    }
    if (left !== 0) fail("the body is shorter than announced");
  }

  end() {
    return this.#framed.end();
  }

  /** The fields of the next announcement, or `undefined` at the end. */
  async next() {
    if (this.#unreadBytes > 0) throw new Error("buffer, stream or skip the body first");
    const pairs = [];
    for await (const line of this.#framed.swap(text)) {
      if (line === "") {
        const fields = Object.fromEntries(pairs);
        if (!/^\d{1,15}$/.test(fields.size)) fail("the size is missing or invalid");
        this.#unreadBytes = Number(fields.size);
        return { ...fields, size: this.#unreadBytes };
      }
      if (pairs.length === MAX_FIELDS) fail("too many fields");
      pairs.push(/^([^=]+)=(.*)$/s.exec(line)?.slice(1) ?? fail("a line is not key=value"));
    }
    return pairs.length === 0 ? undefined : fail("the input ended within an announcement");
  }

  async buffer() {
    if (this.#unreadBytes > MAX_BUFFERED_BYTES) fail("the body is too large to buffer: stream or skip it");
    const body = await this.#framed.readExactly(this.#unreadBytes);
    this.#unreadBytes = 0;
    return body;
  }

  /** Writes the body to `writer` at the writer's pace, and ends the writer. */
  streamTo(writer) {
    return pipeline(this.#pieces(), writer);
  }

  async skip() {
    for await (const _piece of this.#pieces());
  }

  async *#pieces() {
    while (this.#unreadBytes > 0) {
      const piece = await this.#framed.swap(upTo(this.#unreadBytes)).receive();
      if (piece === undefined) fail("the input ended within a body");
      this.#unreadBytes -= piece.length;
      yield piece;
    }
  }
}

function fail(message) {
  throw new TransferError(message);
}
