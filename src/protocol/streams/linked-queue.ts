/** An item's entry in a `LinkedQueue`. It is in at most one queue at a time. */
export class QueueEntry<Item> {
  readonly item: Item;
  queue: LinkedQueue<Item> | undefined;
  previous: QueueEntry<Item> | undefined;
  next: QueueEntry<Item> | undefined;

  constructor(item: Item) {
    this.item = item;
  }

  remove(): void {
    const { queue, previous, next } = this;
    if (queue === undefined) return;
    if (previous) previous.next = next;
    else queue.head = next;
    if (next) next.previous = previous;
    else queue.tail = previous;
    this.queue = this.previous = this.next = undefined;
  }
}

/** A queue that allocates nothing, and that an item can leave from the middle: it never holds a dead stream. */
export class LinkedQueue<Item> {
  head: QueueEntry<Item> | undefined;
  tail: QueueEntry<Item> | undefined;

  /** Moves the entry to the back of this queue, from wherever it was. */
  push(entry: QueueEntry<Item>): void {
    entry.remove();
    entry.queue = this;
    entry.previous = this.tail;
    if (this.tail) this.tail.next = entry;
    else this.head = entry;
    this.tail = entry;
  }
}
