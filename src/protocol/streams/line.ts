/** An item's place in a `Line`. It stands in at most one line at a time. */
export class Place<Item> {
  readonly item: Item;
  line: Line<Item> | undefined;
  previous: Place<Item> | undefined;
  next: Place<Item> | undefined;

  constructor(item: Item) {
    this.item = item;
  }

  leave(): void {
    const { line, previous, next } = this;
    if (line === undefined) return;
    if (previous) previous.next = next;
    else line.head = next;
    if (next) next.previous = previous;
    else line.tail = previous;
    this.line = this.previous = this.next = undefined;
  }
}

/** A queue that allocates nothing, and that an item can leave from the middle: it never holds a dead stream. */
export class Line<Item> {
  head: Place<Item> | undefined;
  tail: Place<Item> | undefined;

  /** Moves the place to the back of this line, from wherever it was. */
  join(place: Place<Item>): void {
    place.leave();
    place.line = this;
    place.previous = this.tail;
    if (this.tail) this.tail.next = place;
    else this.head = place;
    this.tail = place;
  }
}
