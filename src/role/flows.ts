import type { Stream } from "../protocol/streams/stream.js";

/**
 * UDP flows that have to move together. A flow may never end by itself, and a reset costs it little: its next
 * datagram opens another.
 */
export class Flows {
  readonly #streams = new Set<Stream>();

  add(stream: Stream): void {
    this.#streams.add(stream);
    stream.whenClosed(() => this.#streams.delete(stream));
  }

  reset(): void {
    for (const stream of this.#streams) stream.reset("shutting_down");
  }
}
