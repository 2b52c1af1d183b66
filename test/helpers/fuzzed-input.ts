import fc from "fast-check";

export const readSizes = fc.array(
  fc.oneof(fc.integer({ min: 1, max: 4 }), fc.integer({ min: 1, max: 900 })),
  {
    minLength: 1,
  },
);

export const anyBytes = (maxLength) =>
  fc.uint8Array({ maxLength, size: "max" }).map((array) => Buffer.from(array));

export const anyPort = fc.nat(65_535);

/** Sound messages with a few bytes changed, added or removed, which get further into a parser than noise does. */
export function damaged(messages) {
  const edit = fc.tuple(fc.nat(), fc.nat(2), anyBytes(2));
  const apply = (wire, [where, removed, added]) => {
    const at = where % (wire.length + 1);
    return Buffer.concat([wire.subarray(0, at), added, wire.subarray(at + removed)]);
  };
  const edited = fc
    .tuple(messages, fc.array(edit, { maxLength: 3 }))
    .map(([wire, edits]) => edits.reduce(apply, Buffer.from(wire)));
  return fc.oneof({ arbitrary: edited, weight: 9 }, anyBytes(40));
}
