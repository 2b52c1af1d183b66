import { isDeepStrictEqual } from "node:util";

/**
 * Finds the ports that a reload keeps. An entry keeps the port whose entry was the same, or failing that, the
 * one in the same place. Port 0 is no place, since it stands for another number each time.
 */
export function matchUp<Entry, Port>(
  entries: readonly Entry[],
  ports: Iterable<Port>,
  entryOf: (port: Port) => Entry,
  placeOf: (entry: Entry) => string | undefined,
): { kept: Map<Entry, Port>; leaving: Port[] } {
  const kept = new Map<Entry, Port>();
  const byPlace = new Map<string | undefined, Port[]>();
  for (const port of ports) {
    const place = placeOf(entryOf(port));
    if (!byPlace.get(place)?.push(port)) byPlace.set(place, [port]);
  }
  for (const exact of [true, false]) {
    for (const entry of entries.filter((candidate) => !kept.has(candidate))) {
      const place = placeOf(entry);
      const there = byPlace.get(place) ?? [];
      const index = there.findIndex((port) => (exact ? isDeepStrictEqual(entryOf(port), entry) : place));
      if (index >= 0) kept.set(entry, there.splice(index, 1)[0] as Port);
    }
  }
  return { kept, leaving: [...byPlace.values()].flat() };
}
